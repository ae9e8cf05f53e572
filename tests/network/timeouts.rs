//! `timeout`, `try_send`, `close` and `ended`.

use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::both;

const SECOND: Duration = Duration::from_secs(1);

#[tokio::test(start_paused = true)]
async fn a_reply_that_is_late_can_still_be_received() {
    chorex::network!(
        mod patient {
            async fn client() -> (u32, u32) {
                let mut misses = 0;
                loop {
                    let reply = timeout(SECOND, server.recv::<u32>()).await;
                    if reply.is_err() {
                        misses += 1;
                        continue;
                    }
                    return (reply.unwrap(), misses);
                }
            }

            async fn server() {
                sleep(SECOND * 5 / 2).await;
                client.send(7);
            }
        }
    );
    assert_eq!(both!(patient(patient::client(), patient::server())).client, (7, 2));
}

#[tokio::test(start_paused = true)]
async fn a_timeout_can_fail_the_run() {
    chorex::network!(
        mod strict {
            async fn client() -> u32 {
                let deadline = Instant::now() + SECOND;
                let first = timeout_at(deadline, server.recv::<u32>()).await.map_err(|_| "late")?;
                let Some(second) = timeout(SECOND, server.recv::<u32>()).await.ok() else {
                    panic!("later")
                };
                first + second + timeout(Duration::MAX, server.recv::<u32>()).await?
            }

            async fn server(delays: [u32; 3]) {
                for i in 0..3 {
                    sleep(SECOND * delays[i]).await;
                    client.send(1);
                }
            }
        }
    );
    let run = |delays| strict::run(strict::client(), strict::server(delays));
    assert_eq!(run([0, 0, 99]).await.unwrap().client, 3);
    assert_eq!(run([2, 0, 0]).await.unwrap_err().to_string(), "process `client` failed: late");
    assert_eq!(run([0, 2, 0]).await.unwrap_err().to_string(), "process `client` panicked: later");
}

#[tokio::test(start_paused = true)]
async fn an_offer_has_a_timeout_in_every_form() {
    chorex::network!(
        mod beats {
            enum Beat {
                Load(u8),
                Bye,
            }

            async fn monitor() -> Vec<u8> {
                let mut seen = Vec::new();
                while let Ok(Beat::Load(load @ 1..)) = timeout(SECOND, worker.offer()).await {
                    seen.push(load);
                }
                match timeout(SECOND, worker.offer()).await {
                    Ok(Beat::Load(load)) if load > 100 => seen.push(100),
                    Ok(Beat::Load(load)) => seen.push(load),
                    Ok(Beat::Bye) | Err(_) => seen.push(0),
                }
                match timeout(SECOND, worker.offer()).await {
                    Ok(Beat::Bye) => seen.push(200),
                    _ => seen.push(201),
                }
                worker.close();
                seen
            }

            async fn worker(beats: Vec<(u64, u8)>) {
                for (delay, load) in beats {
                    sleep(Duration::from_millis(delay)).await;
                    monitor.select(Beat::Load(load));
                }
                monitor.select(Beat::Bye);
            }
        }
    );
    let seen = async |beats: &[(u64, u8)]| {
        both!(beats(beats::monitor(), beats::worker(beats.to_vec()))).monitor
    };
    assert_eq!(seen(&[(900, 1), (900, 2), (1500, 150)]).await, [1, 2, 100, 200]);
    assert_eq!(seen(&[(0, 0), (9000, 5)]).await, [0, 201]);
}

#[tokio::test(start_paused = true)]
async fn try_send_gives_back_what_has_no_room() {
    chorex::network!(
        mod lossy {
            async fn source() -> Vec<String> {
                let mut unsent = Vec::new();
                for number in (0..5000).map(|number| number.to_string()) {
                    if let Err(Some(number)) = sink.try_select(Some(number)) {
                        unsent.push(number);
                    }
                }
                while sink.try_select(None).is_err() {
                    sleep(SECOND).await;
                }
                if let Err(total) = sink.try_send(unsent.len()) {
                    sink.send(total);
                }
                unsent
            }

            async fn sink() -> (Vec<String>, usize) {
                sleep(SECOND).await;
                let mut seen = Vec::new();
                while let Some(number) = source.offer::<Option<String>>() {
                    seen.push(number);
                }
                (seen, source.recv::<usize>())
            }
        }
    );
    let outputs = lossy::run_local(lossy::source(), lossy::sink()).await.unwrap();
    let ((seen, total), unsent) = (outputs.sink, outputs.source);
    assert!(!seen.is_empty() && !unsent.is_empty());
    assert_eq!(total, unsent.len());
    assert!([seen, unsent].concat().into_iter().eq((0..5000).map(|number| number.to_string())));
}

#[tokio::test]
async fn a_stream_to_a_closed_link_stops() {
    chorex::network!(
        mod endless {
            async fn sink() -> u64 {
                let mut sum = 0;
                for item in source[0].recv_all::<u64>() {
                    if item == 10 {
                        break;
                    }
                    sum += item;
                }
                source.close();
                sum
            }

            #[replicas(2)]
            async fn source() {
                sink.send_all::<u64>(0..);
            }
        }
    );
    assert_eq!(both!(endless(endless::sink(), [(); 2].map(|()| endless::source()))).sink, 45);
}

#[tokio::test(start_paused = true)]
async fn a_process_can_wait_for_one_that_never_sends_to_it() {
    chorex::network!(
        mod watch {
            async fn watcher() -> u32 {
                let mut waits = 0;
                while timeout(SECOND, sleeper.ended()).await.is_err() {
                    waits += 1;
                }
                waits
            }

            async fn sleeper() {
                sleep(SECOND * 7 / 2).await;
            }
        }
    );
    assert_eq!(both!(watch(watch::watcher(), watch::sleeper())).watcher, 3);
}

#[tokio::test(start_paused = true)]
async fn a_timeout_on_a_received_future_is_for_that_future() {
    chorex::network!(
        mod handed {
            async fn p() {
                let (sender, receiver) = oneshot::channel();
                q.send(receiver);
                sender.send(7).unwrap();
            }

            async fn q() -> u8 {
                timeout(SECOND, p.recv::<oneshot::Receiver<u8>>()).await??
            }
        }
    );
    assert_eq!(both!(handed(handed::p(), handed::q())).q, 7);
}
