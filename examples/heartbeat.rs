//! A monitor that notices when a worker misses a heartbeat, and when it is back.

use std::time::Duration;

use tokio::time::{Instant, sleep};

/// How long the monitor waits for a beat, which is due every 50 ms.
const PATIENCE: Duration = Duration::from_millis(80);

/// What the monitor noticed, and how many milliseconds into the run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// A beat is overdue.
    Missed(u128),
    /// A beat came after a missed one.
    Back(u128),
    /// The worker has returned.
    Ended(u128),
}

chorex::network!(
    mod pulse {
        /// Beats after each step, which takes so many milliseconds.
        async fn worker(steps: Vec<u64>) {
            for step in steps {
                sleep(Duration::from_millis(step)).await;
                monitor.select(Beat);
            }
        }

        async fn monitor() -> Vec<Notice> {
            let (start, mut notices, mut is_missing) = (Instant::now(), Vec::new(), false);
            let now = || start.elapsed().as_millis();
            loop {
                tokio::select! {
                    Beat = worker.offer() => {
                        if std::mem::take(&mut is_missing) {
                            notices.push(Notice::Back(now()));
                        }
                    }
                    _ = sleep(PATIENCE), if !is_missing => {
                        is_missing = true;
                        notices.push(Notice::Missed(now()));
                    }
                    _ = worker.ended() => break,
                }
            }
            notices.push(Notice::Ended(now()));
            notices
        }
    }
);

async fn watch(steps: &[u64]) -> Result<Vec<Notice>, chorex::Error> {
    Ok(pulse::run(pulse::worker(steps.to_vec()), pulse::monitor()).await?.monitor)
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    println!("{:?}\n\n{}", watch(&[50, 50, 300, 50]).await?, pulse::CHOREOGRAPHY);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_stall_is_noticed_once() {
    use Notice::{Back, Ended, Missed};
    assert_eq!(watch(&[50, 50, 50]).await.unwrap(), [Ended(150)]);
    assert_eq!(watch(&[50, 50, 300, 50]).await.unwrap(), [Missed(180), Back(400), Ended(450)]);
}

#[test]
#[cfg(feature = "simulation")]
fn each_miss_is_noticed_once_however_late_the_beats_are() {
    chorex::simulation::Simulation::new().seeds(100).run(async || {
        let notices = watch(&[50, 50, 300, 50]).await.unwrap();
        for (position, notice) in notices[..notices.len() - 1].iter().enumerate() {
            assert_eq!(matches!(notice, Notice::Missed(_)), position % 2 == 0, "{notices:?}");
        }
    });
}
