//! Parts between programs.

#[path = "../common/parts.rs"]
mod cases;

use std::time::Duration;

use cases::*;
use chorex::transport::Limits;
use chorex::{ErrorKind, Operation};
use futures_util::future::join_all;
use tokio::time::sleep;

use crate::setup::{Medium as Way, Setup, assert_blames, assert_says};

/// Runs each process of a module by itself, and gives their results as a tuple.
macro_rules! outputs {
    ($way:ident, $module:ident { $($process:ident $(::<$ty:ty>)? ($($argument:expr),*)),* }) => {{
        let setup = crate::setup::Setup::new($way, &[$(stringify!($process)),*]).await;
        tokio::try_join!($(Box::pin(
            $module::$process$(::<$ty>)?($($argument),*).run_on(setup.end(stringify!($process)))
        )),*)
    }};
    ($way:ident, $module:ident {
        $hub:ident $arguments:tt; may_fail $family:ident[$size:literal]($member:expr)
    }) => {{
        let (hub, family) = (stringify!($hub), stringify!($family));
        let members = Vec::from_iter((0..$size).map(|index| format!("{family}[{index}]")));
        let names = Vec::from_iter(members.iter().map(String::as_str).chain([hub]));
        let setup = crate::setup::Setup::new($way, &names).await;
        let members = (0..$size).map($member).enumerate().map(|(index, member)| {
            member.member(index).replicas(family, $size).run_on(setup.end(names[index]))
        });
        let hub = Box::pin($module::$hub $arguments.replicas(family, $size).run_on(setup.end(hub)));
        let (hub, members) = tokio::join!(hub, super::join_all(members));
        hub.map(|hub| (hub, members))
    }};
    ($way:ident, $module:ident { $hub:ident $arguments:tt; $($family:tt)* }) => {
        outputs!($way, $module { $hub $arguments; may_fail $($family)* }).and_then(|(hub, all)| {
            Ok((hub, all.into_iter().collect::<Result<Vec<_>, _>>()?))
        })
    };
}
use outputs;

with_cases!(crate::on_every_medium);

/// One build of an application, whose part sends a message of the given type.
macro_rules! build {
    ($build:ident, $message:ty) => {
        mod $build {
            chorex::network!(
                pub mod greet {
                    async fn caller(pause: std::time::Duration) {
                        tokio::time::sleep(pause).await;
                        callee.send::<$message>(1);
                    }

                    async fn callee() {
                        caller.recv::<$message>();
                    }
                }
            );

            chorex::network!(
                pub mod app {
                    async fn client(pause: std::time::Duration) {
                        greet::caller(pause).run_with(callee = server);
                    }

                    async fn server() {
                        greet::callee().run_with(caller = client);
                    }
                }
            );
        }
    };
}
build!(old, u8);
build!(new, u16);

const APP: &[&str] = &["client", "server"];
const MINUTE: Duration = Duration::from_secs(60);

#[tokio::test]
async fn builds_that_differ_only_inside_a_part_refuse_each_other_at_once() {
    let setup = Setup::new(Way::Streams, APP).await;
    let (client, server) = tokio::join!(
        old::app::client(Duration::ZERO).run_on(setup.end("client")),
        new::app::server().run_on(setup.end("server")),
    );
    assert_says(&assert_blames(client, ErrorKind::Mismatch, "server"), "runs protocol `app`");
    assert_eq!(server.unwrap_err().kind(), ErrorKind::Mismatch);
}

#[tokio::test(start_paused = true)]
async fn a_part_may_be_quiet_for_longer_than_the_silence_timeout() {
    let setup = Setup::new(Way::Streams, APP).await;
    let client = old::app::client(MINUTE).run_on(setup.end("client"));
    tokio::try_join!(client, old::app::server().run_on(setup.end("server"))).unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_deadline_says_where_the_process_waits_inside_a_part() {
    let setup = Setup::new(Way::Streams, APP).await;
    let (_, server) = tokio::join!(
        old::app::client(MINUTE).run_on(setup.end("client")),
        old::app::server().run_on(setup.end("server")).deadline(MINUTE / 2),
    );
    let error = server.unwrap_err();
    let waits = error.waiting().iter().map(|it| (&*it.process, it.operation, &*it.peer, it.part));
    assert_eq!(Vec::from_iter(waits), [("server", Operation::Receive, "client", Some("greet"))]);
}

#[tokio::test]
async fn the_limits_of_a_player_hold_inside_its_part() {
    let setup = Setup::new(Way::Streams, APP).await;
    let small = Limits::new().max_message_bytes(8);
    let (client, server) = tokio::join!(
        strict::client("123456789").run_on(setup.end("client")),
        strict::server().limits(small).run_on(setup.end("server")),
    );
    assert_says(&assert_blames(client, ErrorKind::TooLarge, "client"), "as `asker` of `parse`");
    assert_blames(server, ErrorKind::TooLarge, "client");
}

chorex::network!(
    mod patient {
        async fn server() -> Result<(), chorex::Error> {
            old::greet::callee().run_with(caller = client)
        }

        #[may_fail]
        async fn client() {
            old::greet::caller(MINUTE).run_with(callee = server);
        }
    }
);

#[tokio::test(start_paused = true)]
async fn a_player_that_is_killed_inside_a_part_gives_the_other_an_error() {
    let setup = Setup::new(Way::Streams, APP).await;
    let client = async {
        tokio::select! {
            _ = patient::client().run_on(setup.end("client")) => panic!("it is still asleep"),
            () = sleep(MINUTE / 2) => {}
        }
    };
    let (server, ()) = tokio::join!(patient::server().run_on(setup.end("server")), client);
    assert_blames(server.unwrap(), ErrorKind::Cancelled, "client");
}

chorex::network!(
    mod chain {
        async fn first(text: &'static str) -> u32 {
            second.send(text.to_owned());
            third.recv::<u32>()
        }

        async fn second() {
            third.send(first.recv::<String>().parse::<u32>()?);
        }

        async fn third() {
            first.send(second.recv::<u32>());
        }
    }
);

chorex::network!(
    mod trio {
        async fn a() -> u32 {
            chain::first("x").run_with(second = b, third = c)
        }

        async fn b() {
            chain::second().run_with(first = a, third = c);
        }

        async fn c() {
            chain::third().run_with(first = a, second = b);
        }
    }
);

#[tokio::test]
async fn all_players_blame_the_one_whose_role_failed() {
    let setup = Setup::new(Way::Tcp, &["a", "b", "c"]).await;
    let (a, b, c) = tokio::join!(
        trio::a().run_on(setup.end("a")),
        trio::b().run_on(setup.end("b")),
        trio::c().run_on(setup.end("c")),
    );
    for result in [a.map(drop), b, c] {
        assert_says(&assert_blames(result, ErrorKind::Failed, "b"), "as `second` of `chain`");
    }
}

chorex::network!(
    mod careful {
        async fn server() -> Option<u32> {
            ask::asker().run_with(oracle = client).expect("the part copes")
        }

        #[may_fail]
        async fn client(answer: &'static str) {
            ask::oracle(answer).run_with(asker = server);
        }
    }
);

#[tokio::test]
async fn a_part_copes_with_a_role_that_may_fail() {
    for (answer, expected) in [("7", Some(7)), ("x", None)] {
        let setup = Setup::new(Way::Tcp, APP).await;
        let (server, client) = tokio::join!(
            careful::server().run_on(setup.end("server")),
            careful::client(answer).run_on(setup.end("client")),
        );
        assert_eq!((server.unwrap(), client.is_ok()), (expected, expected.is_some()));
    }
}

/// An application whose part sends a `Value`, which need not be the same type in every build.
macro_rules! carrier {
    ($build:ident, $value:ty) => {
        mod $build {
            type Value = $value;

            chorex::network!(
                pub mod carry {
                    async fn giver() {
                        taker.send(Value::default());
                        taker.recv::<()>();
                    }

                    async fn taker() {
                        giver.recv::<Value>();
                        giver.send(());
                    }
                }
            );

            chorex::network!(
                pub mod app {
                    async fn server() -> Result<(), chorex::Error> {
                        carry::taker().run_with(giver = client)
                    }

                    #[may_fail]
                    async fn client() {
                        carry::giver().run_with(taker = server);
                    }
                }
            );
        }
    };
}
carrier!(of_flag, bool);
carrier!(of_pair, (u8, String));

#[tokio::test]
async fn a_message_that_does_not_decode_inside_a_part_fails_only_its_sender() {
    let setup = Setup::new(Way::Streams, APP).await;
    let (server, client) = tokio::join!(
        of_pair::app::server().run_on(setup.end("server")),
        of_flag::app::client().run_on(setup.end("client")),
    );
    assert_says(&assert_blames(server.unwrap(), ErrorKind::Encoding, "client"), "of `carry`");
    assert_blames(client, ErrorKind::Encoding, "client");
}
