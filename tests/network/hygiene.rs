//! Generated code does not mind what its users name things, or how they call the macro.

use crate::both;

#[tokio::test]
async fn prelude_names_may_be_shadowed() {
    chorex::network!(
        /// Documented, and with every name that generated code might lean on taken.
        #[allow(dead_code, non_camel_case_types, non_snake_case)]
        mod hostile {
            struct Result;
            struct Option;
            struct Box;
            struct Future;
            struct Send;
            struct Sized;
            struct usize;
            struct str;
            struct Ok;
            struct Err;
            struct Some;
            struct None;
            mod core {}
            mod std {}
            mod chorex {}
            fn drop() {}

            /// The sender.
            #[inline]
            async fn r#async(r#type: u8) {
                async fn again(left: u8) {
                    if left > 0 {
                        worker.select(Again);
                        return again(left - 1).await;
                    }
                    worker.select(Done);
                }
                let (__ports, __result, __member) = (r#type, 1, 1);
                again(__ports).await;
                worker.broadcast::<u8>(__result + __member);
                worker[0].send_all([1_u8]);
            }

            #[replicas(1)]
            async fn worker() -> u8 {
                let mut rounds = 0;
                loop {
                    match r#async.offer() {
                        Again => rounds += 1,
                        Done => break,
                    }
                }
                rounds += r#async.recv();
                for extra in r#async.recv_all::<u8>() {
                    rounds += extra;
                }
                rounds
            }
        }
    );
    assert_eq!(both!(hostile(hostile::r#async(4), [hostile::worker()])).worker, [7]);
}

macro_rules! relay {
    ($name:ident, $peer:ident, $ty:ty, $value:expr, $rounds:expr) => {
        chorex::network! {
            mod $name {
                async fn p() {
                    for _ in 0..$rounds {
                        $peer.send($value);
                    }
                }
                async fn $peer() -> $ty {
                    p.recv::<$ty>() * p.recv::<$ty>()
                }
            }
        }
    };
}

#[tokio::test]
async fn the_macro_may_be_called_from_another_macro() {
    relay!(inner, far, i64, 1 + 2, 1 + 1);
    assert_eq!(both!(inner(inner::p(), inner::far())).far, 9);
}

#[tokio::test]
async fn a_process_may_use_its_own_name_for_a_variable() {
    chorex::network!(
        mod own {
            async fn store(store: Vec<u8>) {
                reader.send(store.len());
            }

            async fn reader() -> usize {
                #[cfg(any())]
                panic!("removed");
                #[cfg(test)]
                let extra = 1;
                store.recv::<usize>() + extra
            }
        }
    );
    assert_eq!(both!(own(own::store(vec![1, 2]), own::reader())).reader, 3);
}

#[tokio::test]
async fn an_argument_of_a_calling_macro_keeps_its_grouping() {
    macro_rules! grouped {
        ($sum:expr, $negative:expr, $labels:pat) => {
            chorex::network!(
                mod grouped {
                    async fn p() {
                        if std::hint::black_box(true) {
                            q.select(Left)
                        } else {
                            q.select(Right)
                        }
                        q.send(format!("{} {} {}", $sum * 2, 10 - $sum, $negative.abs()));
                    }

                    async fn q() -> String {
                        match p.offer() {
                            $labels => p.recv::<String>(),
                        }
                    }
                }
            );
        };
    }
    grouped!(1 + 2, -4_i8, Left | Right);
    assert_eq!(both!(grouped(grouped::p(), grouped::q())).q, "6 7 4");
}
