//! Generic procedures, plain and recursive.

use std::fmt::Display;

use crate::both;

#[tokio::test]
async fn a_turbofish_reaches_a_recursive_procedure() {
    chorex::network!(
        mod sized {
            async fn p() -> (usize, usize) {
                async fn width<T: Default, const N: usize>(value: T, left: u8) -> usize {
                    q.send(left);
                    if left == 0 { N * size_of::<T>() } else { width::<T, N>(value, 0).await }
                }
                (width::<u8, 3>(1, 1).await, width::<u64, 2>(1, 0).await)
            }

            #[service]
            async fn q() {
                loop {
                    p.recv::<u8>();
                }
            }
        }
    );
    assert_eq!(both!(sized(sized::p(), sized::q())).p, (3, 16));
}

#[tokio::test]
async fn two_closures_of_one_shape_stay_two() {
    chorex::network!(
        mod folded {
            async fn p() {
                q.send_all([1, 2, 3]);
            }

            async fn q() -> u32 {
                async fn fold(
                    sum: u32,
                    each: impl Fn(u32) -> u32,
                    last: impl Fn(u32) -> u32,
                ) -> u32 {
                    match p.offer() {
                        More => fold(sum + each(p.recv::<u32>()), each, last).await,
                        Done => last(sum),
                    }
                }
                fold(0, |item| item * item, |sum| sum + 100).await
            }
        }
    );
    assert_eq!(both!(folded(folded::p(), folded::q())).q, 114);
}

#[tokio::test]
async fn procedures_of_a_generic_process_need_not_repeat_its_parameters() {
    chorex::network!(
        mod first {
            async fn p<I, S: ?Sized + Display>(mut items: I, name: &'static S)
            where
                I: Iterator,
            {
                async fn width<T>() {
                    q.send(size_of::<T>());
                }
                async fn later<T>(left: u8) {
                    if left == 0 { width::<T>().await } else { later::<T>(left - 1).await }
                }
                q.send::<Option<I::Item>>(items.next());
                q.send::<&'static S>(name);
                width::<u16>().await;
                later::<u32>(2).await;
            }

            async fn q<T: Display, S: ?Sized + Display + 'static>() -> String {
                let (item, name) = (p.recv::<Option<T>>().ok_or("empty")?, p.recv::<&'static S>());
                format!("{item} {name} {} {}", p.recv::<usize>(), p.recv::<usize>())
            }
        }
    );
    assert_eq!(both!(first(first::p('a'..='z', "x"), first::q())).q, "a x 2 4");
}

#[tokio::test]
async fn a_procedure_may_pass_on_what_only_its_process_can_name() {
    chorex::network!(
        mod relayed {
            async fn p<T: Display>(value: T) {
                q.send::<T>(value);
            }

            async fn q<T>() -> String
            where
                T: Display,
            {
                async fn shown<const TIMES: usize>() -> String {
                    p.recv().to_string().repeat(TIMES)
                }
                shown::<2>().await
            }
        }
    );
    assert_eq!(both!(relayed(relayed::p(4.5), relayed::q())).q, "4.54.5");
}
