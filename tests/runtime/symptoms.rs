//! Processes that run on past a sure failure do not take the blame for it.

use std::time::Duration;

use crate::errors;

/// What `runner` does once it is past the last point that the check saw.
#[derive(Clone, Copy)]
pub enum Then {
    FollowsTheProtocol,
    Ends,
    SendsLabelForValue,
    SendsValueForLabel,
    SendsTooMuch,
}

const SYMPTOMS: [Then; 4] =
    [Then::Ends, Then::SendsLabelForValue, Then::SendsValueForLabel, Then::SendsTooMuch];

chorex::network!(
    mod unfinished {
        async fn runner(then: Then) {
            async fn pass() {
                stub.send(0_u8);
            }
            async fn value() {
                bystander.send(1_u32);
            }
            async fn label() {
                bystander.select(Bye);
            }
            if matches!(then, Then::FollowsTheProtocol) {
                stub.select(Written);
                pass().await;
                value().await;
                label().await;
                return;
            }
            stub.select(Unwritten);
            pass().await;
            match then {
                Then::FollowsTheProtocol | Then::Ends => {}
                Then::SendsLabelForValue => {
                    label().await;
                    value().await;
                }
                Then::SendsValueForLabel => {
                    value().await;
                    value().await;
                }
                Then::SendsTooMuch => {
                    value().await;
                    label().await;
                    label().await;
                }
            }
            tokio::time::sleep(Duration::from_secs(if matches!(then, Then::Ends) {
                0
            } else {
                99
            }))
            .await;
        }

        async fn bystander() {
            runner.recv::<u32>();
            match runner.offer() {
                Bye => {}
            }
        }

        async fn stub(delay: Duration) {
            match runner.offer() {
                Written => drop(runner.recv::<u8>()),
                Unwritten => {
                    tokio::time::sleep(delay).await;
                    todo!()
                }
            }
        }
    }
);

use unfinished::{bystander, runner, stub};

const SOON: Duration = Duration::from_secs(1);
const CAUSE: &str = "process `stub` panicked: not yet implemented";

#[tokio::test(start_paused = true)]
async fn the_sure_failure_is_the_error() {
    unfinished::run(runner(Then::FollowsTheProtocol), bystander(), stub(SOON)).await.unwrap();
    for then in SYMPTOMS {
        for error in errors!(unfinished(runner(then), bystander(), stub(SOON))) {
            assert_eq!(error.to_string(), CAUSE);
        }
    }
}

#[cfg(feature = "tcp")]
mod on_the_wire {
    use chorex::transport::Streams;
    use chorex::{Error, ErrorKind};
    use tokio::time::Instant;

    use super::*;

    /// The results of `runner`, `bystander` and `stub`.
    async fn run_all(then: Then, delay: Duration) -> [Result<(), Error>; 3] {
        let (to_bystander, at_bystander) = tokio::io::duplex(4096);
        let (to_stub, at_stub) = tokio::io::duplex(4096);
        let hub = Streams::new().with("bystander", to_bystander).with("stub", to_stub);
        tokio::join!(
            runner(then).run_on(hub),
            bystander().run_on(Streams::new().with("runner", at_bystander)),
            stub(delay).run_on(Streams::new().with("runner", at_stub)),
        )
        .into()
    }

    #[tokio::test(start_paused = true)]
    async fn the_sure_failure_reaches_those_that_are_still_connected() {
        for then in [Then::SendsLabelForValue, Then::SendsValueForLabel] {
            for result in run_all(then, SOON).await {
                assert!(result.unwrap_err().to_string().starts_with(CAUSE));
            }
        }
        let [runner, _, stub] = run_all(Then::SendsTooMuch, SOON).await;
        assert_eq!([runner, stub].map(|result| result.unwrap_err().to_string()), [CAUSE; 2]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_symptom_is_the_error_if_no_failure_comes_in_time() {
        for then in [Then::SendsLabelForValue, Then::SendsValueForLabel, Then::SendsTooMuch] {
            let start = Instant::now();
            let [runner, ..] = run_all(then, Duration::from_secs(60)).await;
            assert_eq!(runner.unwrap_err().kind(), ErrorKind::Protocol);
            assert_eq!(start.elapsed().as_secs(), 10, "the default silence timeout");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_symptom_is_the_error_at_once_if_no_neighbour_is_left() {
        let start = Instant::now();
        let [_, bystander, _] = run_all(Then::Ends, SOON).await;
        assert_eq!(bystander.unwrap_err().kind(), ErrorKind::Protocol);
        assert!(start.elapsed() < 2 * SOON);
    }
}
