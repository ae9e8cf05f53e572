//! Parts in one program.

#[path = "../common/parts.rs"]
mod cases;

use std::error::Error as _;
use std::num::ParseIntError;
use std::time::Duration;

use cases::*;
use chorex::{ErrorKind, Operation};
use futures_util::stream;
use tokio::time::sleep;

use crate::errors;
use crate::ways::{Way, in_every_way, run};

/// Runs the processes of a module, and gives their results as a tuple.
macro_rules! outputs {
    ($way:ident, $module:ident { $($process:ident $(::<$ty:ty>)? ($($argument:expr),*)),* }) => {
        crate::ways::run!($way, $module($($module::$process$(::<$ty>)?($($argument),*)),*))
            .map(|outputs| ($(outputs.$process),*))
    };
    ($way:ident, $module:ident { $hub:ident $arguments:tt; may_fail $($family:tt)* }) => {
        outputs!($way, $module { $hub $arguments; $($family)* })
    };
    ($way:ident, $module:ident {
        $hub:ident $arguments:tt; $family:ident[$size:literal]($member:expr)
    }) => {
        crate::ways::run!(
            $way,
            $module($module::$hub $arguments, std::array::from_fn::<_, $size, _>($member))
        )
        .map(|outputs| (outputs.$hub, Vec::from(outputs.$family)))
    };
}
use outputs;

with_cases!(in_every_way);

const HOUR: Duration = Duration::from_secs(3600);

#[tokio::test]
async fn the_error_of_a_role_can_be_downcast() {
    for error in errors!(strict(strict::client("x"), strict::server())) {
        assert!(error.source().is_some_and(|source| source.is::<ParseIntError>()));
    }
}

chorex::network!(
    mod slow {
        async fn asker() {
            thinker.recv::<()>();
        }

        async fn thinker() {
            sleep(HOUR).await;
            asker.send(());
        }
    }
);

chorex::network!(
    mod wrapped {
        async fn one() {
            slow::asker().run_with(thinker = other);
        }

        async fn other() {
            slow::thinker().run_with(asker = one);
        }
    }
);

chorex::network!(
    mod stalled {
        async fn front() {
            wrapped::one().run_with(other = back);
        }

        async fn back() {
            wrapped::other().run_with(one = front);
            wrapped::other().run_with(one = late);
        }

        async fn late() {
            wrapped::one().run_with(other = back);
        }
    }
);

#[tokio::test(start_paused = true)]
async fn a_deadline_says_where_each_process_waits_inside_a_part() {
    for error in errors!(stalled(stalled::front(), stalled::back(), stalled::late())) {
        let waits =
            error.waiting().iter().map(|it| (&*it.process, it.operation, &*it.peer, it.part));
        let expected = [
            ("front", Operation::Receive, "back", Some("slow")),
            ("late", Operation::Meet, "back", Some("wrapped")),
        ];
        assert_eq!(Vec::from_iter(waits), expected);
        for line in [
            "`back` was in its own code in `slow`",
            "`front` was waiting to receive from `back` in `slow` at tests/runtime/parts.rs:",
            "`late` was waiting to start `wrapped` with `back` at tests/runtime/parts.rs:",
        ] {
            assert!(error.to_string().contains(line), "{error}");
        }
    }
}

chorex::network!(
    mod door {
        async fn host() -> Vec<Option<u32>> {
            let mut answers = Vec::new();
            while let Some(visitor) = guest.next() {
                answers.extend(ask::asker().run_with(oracle = visitor));
            }
            answers
        }

        #[may_fail]
        #[replicas(open)]
        async fn guest(answer: &'static str) {
            ask::oracle(answer).run_with(asker = host);
        }
    }
);

chorex::network!(
    mod trusting {
        async fn host() {
            ask::asker().run_with(oracle = guest);
        }

        async fn guest() {
            ask::oracle("x").run_with(asker = host);
        }
    }
);

#[tokio::test]
async fn a_role_that_may_fail_spares_the_run_only_if_its_player_may_fail_too() {
    for way in [Way::Spawned, Way::Local] {
        let guests = || stream::iter(["7", "x"].map(door::guest));
        let mut answers = run!(way, door(door::host(), guests())).unwrap().host;
        answers.sort_unstable();
        assert_eq!(answers, [None, Some(7)]);
    }
    for error in errors!(trusting(trusting::host(), trusting::guest())) {
        assert_eq!((error.kind(), error.process()), (ErrorKind::Failed, Some("guest")));
    }
}

chorex::network!(
    mod even {
        async fn caller(number: u32) -> bool {
            if number == 0 {
                partner.select(Zero);
                return true;
            }
            partner.select(More);
            odd::caller(number - 1).run_with(partner = partner)
        }

        async fn partner() {
            if let More = caller.offer() {
                odd::partner().run_with(caller = caller);
            }
        }
    }
);

chorex::network!(
    mod odd {
        async fn caller(number: u32) -> bool {
            !even::caller(number).run_with(partner = partner)
        }

        async fn partner() {
            even::partner().run_with(caller = caller);
        }
    }
);

#[tokio::test]
async fn two_modules_run_each_other() {
    for (number, is_even) in [(6, true), (7, false)] {
        let outputs = even::run(even::caller(number), even::partner()).await.unwrap();
        assert_eq!(outputs.caller, is_even);
    }
}

chorex::network!(
    mod heavy {
        async fn upper() {
            // A temporary that lies in the frame of each poll.
            let weigh = std::hint::black_box([0_u8; 40_000]).len();
            if weigh > 0 {
                lower.select(Deeper);
                heavy::upper().run_with(lower = lower);
            } else {
                lower.select(Bottom);
            }
        }

        async fn lower() {
            if let Deeper = upper.offer() {
                heavy::lower().run_with(upper = upper);
            }
        }
    }
);

#[tokio::test]
async fn large_frames_fail_the_run_before_they_overflow_the_stack() {
    for error in errors!(heavy(heavy::upper(), heavy::lower())) {
        assert_eq!(error.kind(), ErrorKind::TooDeep);
        assert!(error.to_string().ends_with("take over 1024 KiB of stack"), "{error}");
    }
}

#[test]
fn a_local_run_with_parts_needs_no_runtime_and_may_borrow() {
    chorex::network!(
        mod borrowing {
            async fn first(seen: &std::cell::Cell<u8>) {
                let look = |theirs: &u8| seen.set(*theirs);
                swap::right::<u8, _>(0, look).run_with(left = second);
            }

            async fn second() {
                swap::left::<u8>(9).run_with(right = first);
            }
        }
    );
    let seen = std::cell::Cell::new(0);
    let run = borrowing::run_local(borrowing::first(&seen), borrowing::second());
    assert!(futures_util::FutureExt::now_or_never(run).is_some_and(|result| result.is_ok()));
    assert_eq!(seen.get(), 9);
}
