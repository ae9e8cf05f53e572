//! A communication is done with its operands before it waits.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;

type Counter = Arc<Mutex<u64>>;

/// Each sender outruns its link, while its receiver needs the lock to go on.
#[tokio::test(start_paused = true)]
async fn no_guard_is_held_while_a_link_is_full() {
    chorex::network!(
        mod locks {
            enum Reading {
                Now(u64),
            }

            async fn producer(counter: Counter, items: Arc<Mutex<Vec<u64>>>) {
                for _ in 0..600 {
                    consumer.send(*counter.lock().await);
                    consumer.select(Reading::Now(*counter.lock().await));
                }
                for _ in 0..600 {
                    worker.broadcast(*counter.lock().await);
                }
                for _ in 0..600 {
                    worker.scatter([*counter.lock().await]);
                }
                consumer.send_all(items.lock().await.clone());
                consumer.send_all(0..*counter.lock().await);
            }

            async fn consumer(counter: Counter, items: Arc<Mutex<Vec<u64>>>) {
                for _ in 0..600 {
                    producer.recv::<u64>();
                    match producer.offer() {
                        Reading::Now(_seen) => *counter.lock().await += 1,
                    }
                }
                for _ in producer.recv_all::<u64>() {
                    items.lock().await.pop();
                }
                for _ in producer.recv_all::<u64>() {
                    drop(counter.lock().await);
                }
            }

            #[replicas(1)]
            async fn worker(counter: Counter) {
                for _ in 0..1200 {
                    producer.recv::<u64>();
                    *counter.lock().await += 1;
                }
            }
        }
    );
    let (counter, items) = (Counter::default(), Arc::new(Mutex::new(vec![0; 600])));
    let producer = locks::producer(counter.clone(), items.clone());
    let consumer = locks::consumer(counter.clone(), items.clone());
    let run = locks::run(producer, consumer, [locks::worker(counter.clone())]);
    run.deadline(Duration::from_secs(1)).await.unwrap();
    assert_eq!((*counter.lock().await, items.lock().await.len()), (1800, 0));
}

#[tokio::test]
async fn a_stream_may_borrow_from_a_temporary() {
    chorex::network!(
        mod shout {
            async fn p(text: &'static str) {
                q.send_all(text.to_uppercase().chars());
            }

            async fn q() -> String {
                let mut text = String::new();
                for letter in p.recv_all::<char>() {
                    text.push(letter);
                }
                text
            }
        }
    );
    assert_eq!(crate::both!(shout(shout::p("hey"), shout::q())).q, "HEY");
}
