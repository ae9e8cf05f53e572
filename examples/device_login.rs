//! The shape of the OAuth device flow (RFC 8628). A television shows a code, its owner approves
//! the code on a phone, and meanwhile the television polls the server until the code expires.
//!
//! The server's two endpoints are two processes, which share the grant as a real server would:
//! through its store.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};

const INTERVAL: Duration = Duration::from_millis(50);
const EXPIRES_IN: Duration = Duration::from_millis(600);

/// What the token endpoint answers to a poll.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// `authorization_pending`: ask again later.
    Pending,
    /// `slow_down`: ask again, less often.
    SlowDown,
    /// `access_denied`.
    Denied,
    /// `expired_token`.
    Expired,
    /// The access token.
    Token(String),
}

chorex::network!(
    mod login {
        async fn device(mut interval: Duration) -> (Answer, u32) {
            owner.send(tokens.recv::<String>());
            let mut polls = 0;
            loop {
                sleep(interval).await;
                tokens.select(Poll);
                polls += 1;
                match tokens.offer() {
                    Answer::Pending => {}
                    Answer::SlowDown => interval += INTERVAL,
                    last @ Answer::Token(_) => return (last, polls),
                    Answer::Denied => return (Answer::Denied, polls),
                    Answer::Expired => return (Answer::Expired, polls),
                }
            }
        }

        async fn tokens(grant: watch::Receiver<Option<bool>>) {
            let code = "WDJB-MJHT".to_owned();
            verifier.send(code.clone());
            device.send(code);
            let (issued, mut last_poll) = (Instant::now(), Instant::now());
            loop {
                match device.offer() {
                    Poll => {}
                }
                let is_hasty =
                    std::mem::replace(&mut last_poll, Instant::now()).elapsed() < INTERVAL;
                let decision = *grant.borrow();
                match decision {
                    _ if issued.elapsed() >= EXPIRES_IN => return device.select(Answer::Expired),
                    _ if is_hasty => device.select(Answer::SlowDown),
                    None => device.select(Answer::Pending),
                    Some(false) => return device.select(Answer::Denied),
                    Some(true) => return device.select(Answer::Token("2YotnFZF".to_owned())),
                }
            }
        }

        async fn verifier(grant: watch::Sender<Option<bool>>) {
            let issued: String = tokens.recv();
            let (typed, approves): (String, bool) = owner.recv();
            grant.send_replace(Some(approves && typed == issued));
        }

        async fn owner(delay: Duration, approves: bool) {
            let code: String = device.recv();
            sleep(delay).await;
            verifier.send((code, approves));
        }
    }
);

async fn log_in(
    interval: Duration,
    delay: Duration,
    approves: bool,
) -> Result<(Answer, u32), chorex::Error> {
    let (decide, decided) = watch::channel(None);
    let owner = login::owner(delay, approves);
    let run =
        login::run(login::device(interval), login::tokens(decided), login::verifier(decide), owner);
    Ok(run.await?.device)
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    for (delay, approves) in [(180, true), (80, false), (700, true)] {
        let (answer, polls) = log_in(INTERVAL, Duration::from_millis(delay), approves).await?;
        println!("the owner answers {approves} after {delay} ms: {answer:?} at poll {polls}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn polling_ends_with_a_token_a_denial_or_expiry() {
    let (ms, token) = (Duration::from_millis, Answer::Token("2YotnFZF".to_owned()));
    assert_eq!(log_in(INTERVAL, ms(180), true).await.unwrap(), (token.clone(), 4));
    assert_eq!(log_in(INTERVAL, ms(80), false).await.unwrap(), (Answer::Denied, 2));
    assert_eq!(log_in(INTERVAL, ms(700), true).await.unwrap(), (Answer::Expired, 12));
    // Told to slow down at 10 ms, it next polls at 70, 130 and 190.
    assert_eq!(log_in(ms(10), ms(180), true).await.unwrap(), (token, 4));
}

#[test]
#[cfg(feature = "simulation")]
fn a_refusal_never_gives_a_token() {
    chorex::simulation::Simulation::new().seeds(100).run(async || {
        let (answer, _) = log_in(INTERVAL, Duration::from_millis(80), false).await.unwrap();
        assert!(matches!(answer, Answer::Denied | Answer::Expired), "{answer:?}");
    });
}
