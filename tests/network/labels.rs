//! Selections and offers.

use crate::both;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Found(u32),
    Moved { to: String, permanent: bool },
    Missing,
    Busy,
}

impl Reply {
    const FALLBACK: Self = Self::Missing;
}

chorex::network!(
    mod lookup {
        async fn server(reply: Reply) {
            match reply {
                Reply::Found(value) => client.select(Reply::Found(value)),
                Reply::Moved { to, permanent } => client.select(Reply::Moved { to, permanent }),
                Reply::Missing => client.select(Reply::Missing),
                Reply::Busy => client.select(Reply::Busy),
            }
        }

        async fn client() -> String {
            match server.offer() {
                Reply::Found(0) => "zero".to_owned(),
                Reply::Found(value) if value > 100 => "large".to_owned(),
                Reply::Found(value) => value.to_string(),
                Reply::Moved { to, permanent: true } => format!("now at {to}"),
                whole @ Reply::Moved { permanent: false, .. } => format!("{whole:?}"),
                Reply::Missing | Reply::Busy => "none".to_owned(),
            }
        }
    }
);

#[tokio::test]
async fn payloads_are_matched_as_in_rust() {
    let moved = |permanent| Reply::Moved { to: "b".to_owned(), permanent };
    for (reply, expected) in [
        (Reply::Found(0), "zero"),
        (Reply::Found(7), "7"),
        (Reply::Found(700), "large"),
        (moved(true), "now at b"),
        (moved(false), r#"Moved { to: "b", permanent: false }"#),
        (Reply::Missing, "none"),
        (Reply::Busy, "none"),
    ] {
        assert_eq!(both!(lookup(lookup::server(reply.clone()), lookup::client())).client, expected);
    }
}

#[tokio::test]
async fn a_wildcard_takes_every_other_label() {
    chorex::network!(
        mod wild {
            async fn p(choice: u8) {
                match choice {
                    0 => q.select(Reply::Found(1)),
                    1 => q.select(Reply::Found(2)),
                    2 => q.select(Reply::Busy),
                    _ => q.select(Unheard),
                }
            }

            async fn q() -> bool {
                match p.offer() {
                    Reply::Found(1) => true,
                    _ => {
                        tokio::task::yield_now().await;
                        false
                    }
                }
            }
        }
    );
    for choice in 0..4 {
        assert_eq!(both!(wild(wild::p(choice), wild::q())).q, choice == 0);
    }
}

#[tokio::test]
async fn a_stated_type_makes_bare_names_its_variants() {
    chorex::network!(
        mod optional {
            async fn p(value: Option<u8>) {
                match value {
                    Some(value) => q.select(Some(value)),
                    None => q.select(None),
                }
            }

            async fn q() -> u8 {
                match p.offer::<Option<u8>>() {
                    Some(value) => value + 1,
                    None => 0,
                }
            }
        }
    );
    assert_eq!(both!(optional(optional::p(Some(4)), optional::q())).q, 5);
    assert_eq!(both!(optional(optional::p(None), optional::q())).q, 0);
}

#[tokio::test]
async fn the_arm_that_runs_is_the_one_that_was_checked() {
    chorex::network!(
        mod disguised {
            async fn p() {
                q.select(Reply::FALLBACK);
            }

            #[allow(deprecated)]
            async fn q() -> &'static str {
                match p.offer() {
                    Reply::Missing => p.recv::<&str>(),
                    _ => "another label",
                }
            }
        }
    );
    assert_eq!(both!(disguised(disguised::p(), disguised::q())).q, "another label");
}

#[tokio::test]
async fn a_guard_on_an_offer_may_communicate() {
    chorex::network!(
        mod haggle {
            async fn seller(floor: u32) {
                buyer.select(Reply::Found(floor + 10));
                buyer.send(buyer.recv::<u32>() >= floor);
            }

            async fn buyer() -> Option<u32> {
                match seller.offer() {
                    Reply::Found(price)
                        if {
                            seller.send(price / 2);
                            seller.recv::<bool>()
                        } =>
                    {
                        Some(price / 2)
                    }
                    Reply::Found(_) => None,
                }
            }
        }
    );
    assert_eq!(both!(haggle(haggle::seller(10), haggle::buyer())).buyer, Some(10));
    assert_eq!(both!(haggle(haggle::seller(30), haggle::buyer())).buyer, None);
}
