//! Every failure ends every process, with an error that names the culprit.

use std::future::pending;
use std::num::ParseIntError;
use std::sync::Arc;
use std::time::Duration;

use chorex::transport::{Limits, Streams};
use chorex::{Error, ErrorKind, Operation};
use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{Barrier, oneshot};
use tokio::task::JoinHandle;
use tokio::time::sleep;

use crate::networks::*;
use crate::setup::{Medium, Setup, assert_blames, assert_says};
use crate::tamper::{Damage, Tampered};

crate::on_every_medium!(
    a_failure_reaches_those_who_are_not_neighbours,
    a_panic_reaches_everyone,
    a_dropped_run_tells_its_peers,
    a_killed_peer_is_named,
    a_silent_peer_is_named,
    a_missing_peer_is_named,
    a_deadline_says_where_the_process_was_waiting,
    a_link_may_be_cut_at_any_frame,
    a_lost_repeated_or_reordered_frame_is_never_a_wrong_value,
    bad_frames_are_refused,
    success_needs_the_last_message_to_arrive,
    an_abort_overtakes_data,
    different_protocols_refuse_each_other,
    local_code_does_not_change_the_protocol,
    a_changed_type_is_an_error_when_it_does_not_decode,
    the_size_limit_is_the_lower_of_the_two,
);

/// Starts all of `line` but its last process.
fn start_line(setup: &Setup, limits: Limits) -> [JoinHandle<Result<(), Error>>; 3] {
    let first = line::first().limits(limits).run_on(setup.end("first"));
    [
        tokio::spawn(async { first.await.map(drop) }),
        tokio::spawn(line::second().limits(limits).run_on(setup.end("second"))),
        tokio::spawn(line::third().limits(limits).run_on(setup.end("third"))),
    ]
}

async fn assert_all_blame_last(
    others: [JoinHandle<Result<(), Error>>; 3],
    kind: ErrorKind,
) -> String {
    let mut errors =
        join_all(others).await.into_iter().map(|r| assert_blames(r.unwrap(), kind, "last"));
    let farthest = errors.next().unwrap();
    assert_eq!(errors.count(), 2);
    farthest
}

async fn a_failure_reaches_those_who_are_not_neighbours(medium: Medium) {
    let setup = Setup::new(medium, LINE).await;
    let others = start_line(&setup, Limits::new());
    let own = line::last(async { "x".parse() }).run_on(setup.end("last")).await.unwrap_err();
    assert!(std::error::Error::source(&own).unwrap().is::<ParseIntError>());
    assert_eq!(
        assert_all_blame_last(others, ErrorKind::Failed).await,
        "process `last` failed: invalid digit found in string (reported by `second`)"
    );
}

async fn a_panic_reaches_everyone(medium: Medium) {
    let setup = Setup::new(medium, LINE).await;
    let others = start_line(&setup, Limits::new());
    let own = line::last(async { panic!("on purpose") }).run_on(setup.end("last")).await;
    assert_blames(own, ErrorKind::Panicked, "last");
    assert_says(&assert_all_blame_last(others, ErrorKind::Panicked).await, "on purpose");
}

async fn a_dropped_run_tells_its_peers(medium: Medium) {
    let setup = Setup::new(medium, LINE).await;
    let others = start_line(&setup, Limits::new());
    let (tell, told) = oneshot::channel();
    let work = async { (tell.send(()), pending().await).1 };
    tokio::select! {
        result = line::last(work).run_on(setup.end("last")) => panic!("{result:?}"),
        _ = told => {}
    }
    assert_all_blame_last(others, ErrorKind::Cancelled).await;
}

async fn a_killed_peer_is_named(medium: Medium) {
    let setup = Setup::new(medium, LINE).await;
    let others = start_line(&setup, Limits::new());
    let end = setup.end("last").tampered("third", 1, Damage::Cut);
    assert!(line::last(async { Ok(0) }).run_on(end).await.is_err());
    assert_all_blame_last(others, ErrorKind::Disconnected).await;
}

async fn a_silent_peer_is_named(medium: Medium) {
    let setup = Setup::new(medium, LINE).await;
    let others = start_line(&setup, IMPATIENT);
    let end = setup.end("last").tampered("third", 1, Damage::Mute);
    assert!(line::last(pending()).run_on(end).await.is_err());
    assert_says(&assert_all_blame_last(others, ErrorKind::Silent).await, "heard nothing for 2s");
}

async fn a_missing_peer_is_named(medium: Medium) {
    let setup = Setup::new(medium, ECHO).await;
    let asker = echo::asker(String::new()).limits(HASTY).run_on(setup.end("asker").join_run("a"));
    let mirror = echo::mirror().run_on(setup.end("mirror").join_run("b"));
    let (asker, mirror) = tokio::join!(asker, mirror.deadline(Duration::from_millis(300)));
    let error = assert_blames(asker, ErrorKind::Unreachable, "mirror");
    assert_says(&error, "did not connect with `asker` within 300ms: ");
    assert_says(&mirror.unwrap_err().to_string(), "`mirror` was waiting to connect with `asker`");
}

async fn a_deadline_says_where_the_process_was_waiting(medium: Medium) {
    let setup = Setup::new(medium, LINE).await;
    let others = [
        tokio::spawn(line::second().run_on(setup.end("second"))),
        tokio::spawn(line::third().run_on(setup.end("third"))),
        tokio::spawn(line::last(pending()).run_on(setup.end("last"))),
    ];
    let first = line::first().run_on(setup.end("first")).deadline(Duration::from_secs(3));
    let error = first.await.unwrap_err();
    let [waiting] = error.waiting() else { panic!("{error}") };
    assert_eq!((&*waiting.peer, waiting.operation), ("second", Operation::Receive));
    assert!(waiting.file.ends_with("networks.rs"));
    let source = include_str!("networks.rs").lines().nth(waiting.line as usize - 1);
    assert_eq!(source.unwrap().trim(), "second.recv::<u32>()");
    for result in join_all(others).await {
        assert_blames(result.unwrap(), ErrorKind::Deadline, "first");
    }
}

/// Runs `auth` with one frame damaged. Returns whether the run had such a frame.
async fn damage_auth(
    setup: &Setup,
    (from, to): (&str, &'static str),
    frame: usize,
    damage: Damage,
    kinds: &[ErrorKind],
) -> bool {
    let run = format!("{from} {to} {frame} {damage:?}");
    // Otherwise a process might fail before it met its other neighbour, who would then time out.
    let start = Arc::new(Barrier::new(6));
    let ends: [Tampered; 3] = std::array::from_fn(|index| {
        let peer = if AUTH[index] == from { to } else { "nobody" };
        setup.end(AUTH[index]).join_run(&run).tampered(peer, frame, damage).in_step(start.clone())
    });
    let results = run_auth(ends.each_ref(), IMPATIENT.connect_timeout(Duration::MAX)).await;
    for result in &results {
        match result {
            Ok(is_right) => assert!(is_right, "{run}"),
            Err(error) => {
                assert!(kinds.contains(&error.kind()), "{run}: {error:?}");
                assert!([Some(from), Some(to)].contains(&error.process()), "{run}: {error:?}");
            }
        }
    }
    let was_damaged = ends.iter().any(|end| end.frames_seen() > frame);
    match damage {
        _ if !was_damaged => assert!(results.iter().all(Result::is_ok), "{run}: {results:?}"),
        // Nobody reads past the last frame, so a copy of that one does no harm.
        Damage::Repeat => {}
        _ => assert!(results.iter().any(Result::is_err), "{run}"),
    }
    was_damaged
}

/// Damages each frame of each direction of each connection in turn.
async fn damage_every_frame(medium: Medium, damages: &[Damage], kinds: &[ErrorKind]) {
    /// More than any direction has.
    const FRAMES: usize = 8;
    let setup = &Setup::new(medium, AUTH).await;
    for &damage in damages {
        let pairs = AUTH.iter().flat_map(|&from| AUTH.iter().map(move |&to| (from, to)));
        let directions = pairs.filter(|(from, to)| from != to).map(|direction| async move {
            let mut was_damaged = Vec::new();
            // Heartbeats on a slow machine can make a run longer.
            while was_damaged.last() != Some(&false) {
                let frames = was_damaged.len()..was_damaged.len() + FRAMES;
                let runs = frames.map(|frame| damage_auth(setup, direction, frame, damage, kinds));
                was_damaged.extend(join_all(runs).await);
            }
            assert_eq!(was_damaged[..2], [true; 2], "there is a hello and a last frame");
        });
        join_all(directions).await;
    }
}

async fn a_link_may_be_cut_at_any_frame(medium: Medium) {
    damage_every_frame(medium, &[Damage::Cut, Damage::Truncate], &[ErrorKind::Disconnected]).await;
}

async fn a_lost_repeated_or_reordered_frame_is_never_a_wrong_value(medium: Medium) {
    let damages = [Damage::Lose, Damage::Repeat, Damage::Delay];
    // When the last frame is missing, no later one shows the gap.
    let kinds = [ErrorKind::Protocol, ErrorKind::Silent, ErrorKind::Disconnected];
    damage_every_frame(medium, &damages, &kinds).await;
}

async fn bad_frames_are_refused(medium: Medium) {
    let setup = Setup::new(medium, ECHO).await;
    let cases: [(&[u8], _, _); 7] = [
        (b"\x03\0\0\0\xff\xff\xff", ErrorKind::Protocol, "a frame is garbled"),
        (b"\xff\xff\xff\xff", ErrorKind::Protocol, "a frame of 4294967295 bytes is over 65600"),
        (b"\x02\0\0\0\x02\x03", ErrorKind::Protocol, "frame 2 came in place of 1"),
        (b"\x04\0\0\0\x01\x02\x09\x09", ErrorKind::Protocol, "impossible credit"),
        (b"\x07\0\0\0\x01\x01\x04\0\0\0\x40", ErrorKind::TooLarge, "it takes 1073741824 bytes"),
        (b"\x08\0\0\0\x01\x01\x05\x01\0\0\0\x63", ErrorKind::Encoding, "no message number 99"),
        (b"\x03\0\0\0\x01\x04\0", ErrorKind::Protocol, "left the protocol while `mirror` was"),
    ];
    // No heartbeat may take the place of the frame.
    let limits = Limits::new().silence_timeout(Duration::MAX);
    for (bytes, kind, text) in cases {
        let asker = setup.end("asker").join_run(text).tampered("mirror", 1, Damage::Replace(bytes));
        let (asker, mirror) = tokio::join!(
            echo::asker(String::new()).limits(limits).run_on(asker),
            echo::mirror().limits(limits).run_on(setup.end("mirror").join_run(text)),
        );
        assert_says(&assert_blames(mirror, kind, "asker"), text);
        assert!(asker.is_err());
    }
}

chorex::network!(
    mod parcel {
        async fn sender(size: usize, then: impl Future<Output = Result<(), &'static str>>) {
            receiver.send("x".repeat(size));
            then.await?;
        }

        async fn receiver() -> usize {
            sender.recv::<String>().len()
        }
    }
);

const PARCEL: &[&str] = &["sender", "receiver"];

async fn success_needs_the_last_message_to_arrive(medium: Medium) {
    let setup = Setup::new(medium, PARCEL).await;
    let end = setup.end("sender").tampered("receiver", 1, Damage::Mute);
    let (sender, receiver) = tokio::join!(
        parcel::sender(1, async { Ok(()) }).run_on(end),
        parcel::receiver().limits(IMPATIENT).run_on(setup.end("receiver")),
    );
    assert!(sender.is_err() && receiver.is_err());
}

async fn an_abort_overtakes_data(medium: Medium) {
    let setup = Setup::new(medium, PARCEL).await;
    let end = setup.end("sender").tampered("receiver", 1, Damage::Throttle);
    let fail_midway = async {
        while end.frames_seen() < 3 {
            sleep(Duration::from_millis(5)).await;
        }
        Err("changed my mind")
    };
    let (_, receiver) = tokio::join!(
        parcel::sender(32 << 20, fail_midway).run_on(&end),
        parcel::receiver().run_on(setup.end("receiver")),
    );
    assert_says(&assert_blames(receiver, ErrorKind::Failed, "sender"), "changed my mind");
    assert!(end.frames_seen() < 100, "the message alone takes 513 frames");
}

/// Other builds of `echo`.
mod rebuilt {
    pub mod longer {
        chorex::network!(
            pub mod echo {
                async fn asker() {
                    mirror.send(String::new());
                    mirror.send(mirror.recv::<String>());
                }

                async fn mirror() {
                    asker.send(asker.recv::<String>());
                    asker.recv::<String>();
                }
            }
        );
    }

    pub mod louder {
        chorex::network!(
            pub mod echo {
                async fn asker() {
                    mirror.send(String::new());
                    mirror.recv::<String>();
                }

                async fn mirror(is_loud: bool) {
                    let mut text: String = asker.recv();
                    if is_loud {
                        text = text.to_uppercase();
                    }
                    asker.send(text);
                }
            }
        );
    }

    pub mod retyped {
        /// Shadows the real one, so that the text of the protocol stays the same.
        type String = u8;

        chorex::network!(
            pub mod echo {
                async fn asker() {
                    mirror.send(0);
                    mirror.recv::<String>();
                }

                async fn mirror() {
                    asker.send(asker.recv::<String>());
                }
            }
        );
    }
}

async fn different_protocols_refuse_each_other(medium: Medium) {
    let setup = Setup::new(medium, ECHO).await;
    let (asker, mirror) = tokio::join!(
        echo::asker(String::new()).run_on(setup.end("asker")),
        rebuilt::longer::echo::mirror().run_on(setup.end("mirror")),
    );
    assert_says(&assert_blames(asker, ErrorKind::Mismatch, "mirror"), "runs protocol `echo` (");
    assert_says(&assert_blames(mirror, ErrorKind::Mismatch, "asker"), "but `mirror` runs `echo` (");
}

async fn local_code_does_not_change_the_protocol(medium: Medium) {
    let setup = Setup::new(medium, ECHO).await;
    let asker = echo::asker("hello".to_owned()).run_on(setup.end("asker"));
    let mirror = rebuilt::louder::echo::mirror(true).run_on(setup.end("mirror"));
    assert_eq!(tokio::try_join!(asker, mirror).unwrap().0, "HELLO");
}

async fn a_changed_type_is_an_error_when_it_does_not_decode(medium: Medium) {
    let setup = Setup::new(medium, ECHO).await;
    let (asker, mirror) = tokio::join!(
        echo::asker("hello".to_owned()).run_on(setup.end("asker")),
        rebuilt::retyped::echo::mirror().run_on(setup.end("mirror")),
    );
    assert_says(&assert_blames(mirror, ErrorKind::Encoding, "asker"), "5 bytes were left over");
    assert_blames(asker, ErrorKind::Encoding, "asker");
}

async fn the_size_limit_is_the_lower_of_the_two(medium: Medium) {
    let setup = Setup::new(medium, PARCEL).await;
    let send = async |size: usize| {
        let (limits, run) = (Limits::new().max_message_bytes(100), size.to_string());
        tokio::join!(
            parcel::sender(size, async { Ok(()) }).run_on(setup.end("sender").join_run(&run)),
            parcel::receiver().limits(limits).run_on(setup.end("receiver").join_run(&run)),
        )
    };
    assert_eq!(send(98).await.1.unwrap(), 98);
    let (sender, receiver) = send(99).await;
    let error = assert_blames(sender, ErrorKind::TooLarge, "sender");
    assert_says(&error, "it takes 101 bytes and the limit is 100");
    assert_blames(receiver, ErrorKind::TooLarge, "sender");
}

#[tokio::test]
async fn the_size_limit_can_be_raised() {
    for (limits, fits) in
        [(Limits::new(), false), (Limits::new().max_message_bytes(65 << 20), true)]
    {
        let (near, far) = tokio::io::duplex(1 << 16);
        let sender = parcel::sender(64 << 20, async { Ok(()) }).limits(limits);
        let (_, received) = tokio::join!(
            sender.run_on(Streams::new().with("receiver", near)),
            parcel::receiver().limits(limits).run_on(Streams::new().with("sender", far)),
        );
        let expected = if fits { Ok(64 << 20) } else { Err(ErrorKind::TooLarge) };
        assert_eq!(received.map_err(|error| error.kind()), expected);
    }
}

#[tokio::test]
async fn another_version_of_the_wire_format_is_named() {
    let (near, mut far) = tokio::io::duplex(4096);
    let newer = async move {
        far.write_all(b"chorex\x02\0").await.unwrap();
        far.read_to_end(&mut Vec::new()).await.unwrap();
    };
    let (result, ()) =
        tokio::join!(echo::mirror().run_on(Streams::new().with("asker", near)), newer);
    assert_says(&assert_blames(result, ErrorKind::Mismatch, "asker"), "speaks version 2");
}

#[tokio::test]
async fn crossed_connections_are_noticed() {
    let (near, far) = tokio::io::duplex(4096);
    let (one, _) = tokio::join!(
        echo::mirror().run_on(Streams::new().with("asker", near)),
        echo::mirror().run_on(Streams::new().with("asker", far)),
    );
    assert_says(&assert_blames(one, ErrorKind::Mismatch, "asker"), "`mirror` is, calling `asker`");
}
