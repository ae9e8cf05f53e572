//! The twins of the programs in `ui/stuck`, each mended as its error advises.

#[path = "common/both.rs"]
mod both;

use std::time::Duration;

use both::both;

#[tokio::test]
async fn call_back() {
    chorex::network!(
        mod m {
            async fn app() -> u32 {
                cache.send("key");
                let _question: &str = cache.recv();
                cache.send(2);
                cache.recv::<u32>()
            }

            async fn cache() {
                let key: &str = app.recv();
                app.send::<&str>("which scale?");
                let scale: u32 = app.recv();
                app.send(key.len() as u32 * scale);
            }
        }
    );
    assert_eq!(both!(m(m::app(), m::cache())).app, 6);
}

#[tokio::test]
async fn early_return() {
    chorex::network!(
        mod m {
            async fn parent(cancelled: bool) -> Option<u32> {
                worker.send(20);
                if cancelled {
                    worker.recv::<u32>();
                    return None;
                }
                Some(worker.recv::<u32>())
            }

            async fn worker() {
                let job: u32 = parent.recv();
                parent.send(job + 1);
            }
        }
    );
    assert_eq!(both!(m(m::parent(true), m::worker())).parent, None);
    assert_eq!(both!(m(m::parent(false), m::worker())).parent, Some(21));
}

#[tokio::test]
async fn silent_end() {
    chorex::network!(
        mod m {
            async fn producer(items: Vec<u32>) {
                consumer.send_all(items);
            }

            async fn consumer() -> Vec<u32> {
                let mut seen = Vec::new();
                for item in producer.recv_all::<u32>() {
                    seen.push(item);
                }
                seen
            }
        }
    );
    assert_eq!(both!(m(m::producer(vec![4, 5]), m::consumer())).consumer, [4, 5]);
}

#[tokio::test]
async fn no_reply() {
    chorex::network!(
        mod m {
            async fn client(key: u32) -> u32 {
                server.send(key);
                server.recv::<u32>()
            }

            async fn server() {
                let key: u32 = client.recv();
                if key == 0 {
                    client.send(u32::MAX);
                    return;
                }
                client.send(100 / key);
            }
        }
    );
    assert_eq!(both!(m(m::client(0), m::server())).client, u32::MAX);
    assert_eq!(both!(m(m::client(4), m::server())).client, 25);
}

#[tokio::test]
async fn flood() {
    chorex::network!(
        mod m {
            async fn left(rounds: u32) {
                let mut sum = 0;
                loop {
                    right.send::<u8>(1);
                    sum += u32::from(right.recv::<u8>());
                    if sum == 2 * rounds {
                        Err(format!("heard {sum}"))?;
                    }
                }
            }

            async fn right() {
                loop {
                    left.send::<u8>(2);
                    left.recv::<u8>();
                }
            }
        }
    );
    // The protocol has no end, so a failure stops it, well past the capacity of any link.
    let run = m::run(m::left(1000), m::right()).deadline(Duration::from_secs(60));
    assert_eq!(run.await.unwrap_err().to_string(), "process `left` failed: heard 2000");
}

#[tokio::test]
async fn second_round() {
    chorex::network!(
        mod m {
            async fn a() -> u32 {
                let mut sum = 0;
                for round in 0..2 {
                    if round == 0 {
                        b.send(0);
                        sum += c.recv::<u32>();
                    } else {
                        b.send(1);
                        sum += c.recv::<u32>();
                    }
                }
                sum
            }

            async fn b() {
                for _ in 0..2 {
                    c.send(a.recv::<u32>() + 1);
                }
            }

            async fn c() {
                for _ in 0..2 {
                    a.send(b.recv::<u32>() + 1);
                }
            }
        }
    );
    assert_eq!(both!(m(m::a(), m::b(), m::c())).a, 5);
}

#[tokio::test]
async fn not_told() {
    chorex::network!(
        mod m {
            async fn buyer(accepts: bool) {
                if accepts {
                    shipper.select(Yes);
                    seller.select(Buy);
                } else {
                    shipper.select(No);
                    seller.select(Quit);
                }
            }

            async fn seller() {
                match buyer.offer() {
                    Buy => shipper.send("parcel"),
                    Quit => {}
                }
            }

            async fn shipper() -> Option<&'static str> {
                match buyer.offer() {
                    Yes => Some(seller.recv::<&str>()),
                    No => None,
                }
            }
        }
    );
    assert_eq!(both!(m(m::buyer(true), m::seller(), m::shipper())).shipper, Some("parcel"));
    assert_eq!(both!(m(m::buyer(false), m::seller(), m::shipper())).shipper, None);
}

#[tokio::test]
async fn unknown_length() {
    chorex::network!(
        mod m {
            async fn source(n: u32) {
                sink.send_all(0..n);
            }

            async fn sink() -> u32 {
                let mut sum = 0;
                for item in source.recv_all::<u32>() {
                    sum += item;
                }
                sum
            }
        }
    );
    assert_eq!(both!(m(m::source(100), m::sink())).sink, 4950);
}
