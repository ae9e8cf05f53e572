//! A name means what it means to Rust.

use tokio::sync::mpsc;

use crate::both;

#[tokio::test]
async fn a_parameter_may_be_named_like_a_process() {
    chorex::network!(
        mod relay {
            async fn sink(out: mpsc::Sender<u32>) -> [bool; 2] {
                async fn push(sink: &mpsc::Sender<u32>, value: u32) -> anyhow::Result<()> {
                    sink.send(value).await?;
                    Ok(())
                }
                async fn pass(source: &mpsc::Sender<u32>) -> Option<()> {
                    source.send(0).await.ok()?;
                    None
                }
                [push(&out, source.recv::<u32>()).await.is_err(), pass(&out).await.is_none()]
            }

            async fn source() {
                sink.send(1);
            }
        }
    );
    let closed = || mpsc::channel(1).0;
    assert_eq!(both!(relay(relay::sink(closed()), relay::source())).sink, [true; 2]);
}

#[tokio::test]
async fn a_raw_identifier_is_the_plain_one() {
    #[rustfmt::skip]
    chorex::network!(
        mod raw {
            async fn p() {
                #[allow(clippy::never_loop)]
                'r#rounds: loop {
                    r#q.r#send(1);
                    break 'rounds;
                }
                q.select(r#Done);
            }

            async fn r#q() -> u8 {
                let first = p.r#recv::<u8>();
                match p.offer() { Done => first }
            }
        }
    );
    assert_eq!(both!(raw(raw::p(), raw::q())).q, 1);
}

#[tokio::test]
async fn variables_and_labels_of_different_macros_stay_apart() {
    macro_rules! network_with {
        ($label:lifetime, $count:ident) => {
            chorex::network!(
                mod apart {
                    async fn p() {
                        let $count = worker.len();
                        let count = 1;
                        $label: for i in 0..$count {
                            'rounds: for _ in 0..5 {
                                worker[i].send(count);
                                if i == 9 {
                                    break 'rounds;
                                }
                                continue $label;
                            }
                        }
                    }

                    #[replicas(2)]
                    async fn worker() -> u8 {
                        p.recv::<u8>()
                    }
                }
            );
        };
    }
    network_with!('rounds, count);
    assert_eq!(both!(apart(apart::p(), [apart::worker(), apart::worker()])).worker, [1, 1]);
}

enum Reply<'a> {
    Name(&'a str),
}

#[tokio::test]
async fn a_type_may_hide_a_lifetime() {
    chorex::network!(
        mod borrowed {
            use std::borrow::Cow;

            async fn p() {
                q.select(Reply::Name("a"));
                q.send("b".into());
            }

            async fn q() -> String {
                match p.offer() {
                    Reply::Name(name) => name.to_owned() + &p.recv::<Cow<str>>(),
                }
            }
        }
    );
    assert_eq!(both!(borrowed(borrowed::p(), borrowed::q())).q, "ab");
}
