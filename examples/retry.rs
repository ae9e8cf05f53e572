//! A request with a timeout, which is sent again if no answer comes in time.
//!
//! An answer can come after its timeout, so each carries the number of its attempt. The client
//! closes the link when it leaves: otherwise the check would point out the answers that nobody
//! reads.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};

const PATIENCE: Duration = Duration::from_millis(100);

chorex::network!(
    mod lookup {
        /// The price, and the attempt that got it.
        async fn client(attempts: u32) -> Option<(u32, u32)> {
            for attempt in 1..=attempts {
                // A server that is far behind has no room for another request.
                let _ = server.try_send(attempt);
                let deadline = Instant::now() + PATIENCE;
                while let Ok(answer) = timeout_at(deadline, server.recv::<(u32, u32)>()).await {
                    if answer.1 == attempt {
                        server.close();
                        return Some(answer);
                    }
                }
            }
            server.close();
            None
        }

        /// Takes each of `delays` for one request, and no time for the rest.
        #[service]
        async fn server(delays: Vec<u64>) {
            let mut delays = delays.into_iter();
            loop {
                let attempt: u32 = client.recv();
                sleep(Duration::from_millis(delays.next().unwrap_or(0))).await;
                client.send((42, attempt));
            }
        }
    }
);

async fn ask(delays: &[u64]) -> Result<Option<(u32, u32)>, chorex::Error> {
    Ok(lookup::run(lookup::client(3), lookup::server(delays.to_vec())).await?.client)
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    for delay in [20, 150, 500] {
        match ask(&[delay]).await? {
            Some((price, attempt)) => println!("{delay} ms late: {price}, at attempt {attempt}"),
            None => println!("{delay} ms late: no answer"),
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_late_answer_is_not_taken_for_that_of_the_next_attempt() {
    assert_eq!(ask(&[20]).await.unwrap(), Some((42, 1)));
    assert_eq!(ask(&[150]).await.unwrap(), Some((42, 2)));
    assert_eq!(ask(&[150, 90]).await.unwrap(), Some((42, 3)));
    assert_eq!(ask(&[500]).await.unwrap(), None);
}

#[test]
#[cfg(feature = "simulation")]
fn an_answer_is_that_of_its_own_attempt_or_there_is_none() {
    chorex::simulation::Simulation::new().seeds(200).run(async || {
        let start = Instant::now();
        if let Some((_, attempt)) = ask(&[]).await.unwrap() {
            assert!(start.elapsed() >= PATIENCE * (attempt - 1));
        }
    });
}
