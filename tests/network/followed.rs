//! Networks that are safe only thanks to their flags, counters and variants.

use std::cell::Cell;
use std::time::Duration;

use crate::both;

#[tokio::test]
async fn a_window_of_64() {
    chorex::network!(
        mod window {
            const WINDOW: usize = 64;

            async fn client(count: u64) -> u64 {
                let (mut sum, mut in_flight) = (0, 0);
                for item in 0..count {
                    if in_flight == WINDOW {
                        sum += server.recv::<u64>();
                        in_flight -= 1;
                    }
                    server.send(Some(item));
                    in_flight += 1;
                }
                server.send(None);
                for _ in 0..in_flight {
                    sum += server.recv::<u64>();
                }
                sum
            }

            async fn server() {
                while let Some(item) = client.recv::<Option<u64>>() {
                    client.send(item + 1);
                }
            }
        }
    );
    for count in [0, 1, 63, 64, 65, 1000] {
        let outputs = both!(window(window::client(count), window::server()));
        assert_eq!(outputs.client, count * (count + 1) / 2);
    }
}

#[tokio::test]
async fn credit_comes_as_a_payload() {
    chorex::network!(
        mod credit {
            enum Grant {
                Credit(u32),
            }

            async fn producer(items: Vec<u8>) {
                let mut credit = 0;
                for item in items {
                    if credit == 0 {
                        match consumer.offer() {
                            Grant::Credit(more) => credit += more,
                        }
                    }
                    consumer.send(Some(item));
                    credit -= 1;
                }
                consumer.send(None);
                if credit == 0 {
                    let Grant::Credit(_) = consumer.offer() else { unreachable!() };
                }
            }

            async fn consumer() -> Vec<u8> {
                let (mut items, mut left) = (Vec::new(), 0);
                loop {
                    if left == 0 {
                        left = 4;
                        producer.select(Grant::Credit(left));
                    }
                    let Some(item) = producer.recv::<Option<u8>>() else { break items };
                    items.push(item);
                    left -= 1;
                }
            }
        }
    );
    for count in 0..10 {
        let items = Vec::from_iter(0..count);
        assert_eq!(
            both!(credit(credit::producer(items.clone()), credit::consumer())).consumer,
            items
        );
    }
}

#[tokio::test]
async fn an_array_of_flags_over_a_family() {
    chorex::network!(
        mod rounds {
            async fn boss() -> u32 {
                let (mut done, mut reports) = ([false; worker.len()], 0);
                while !done.iter().all(|&done| done) {
                    for i in 0..worker.len() {
                        if !done[i] {
                            done[i] = worker[i].recv::<bool>();
                            reports += 1;
                        }
                    }
                }
                reports
            }

            #[replicas(4)]
            async fn worker() {
                for _ in (0..worker.index()).filter(|_| true) {
                    boss.send(false);
                }
                boss.send(true);
            }
        }
    );
    assert_eq!(both!(rounds(rounds::boss(), std::array::from_fn(|_| rounds::worker()))).boss, 10);
}

#[tokio::test]
async fn a_state_enum_and_a_turn_drive_a_loop() {
    chorex::network!(
        mod machine {
            enum State {
                Greeting,
                Working { left: u32 },
                Leaving,
            }

            async fn client(jobs: u32) {
                let mut state = State::Greeting;
                loop {
                    state = match state {
                        State::Greeting => {
                            server.send("hello");
                            State::Working { left: jobs }
                        }
                        State::Working { left: 0 } => State::Leaving,
                        State::Working { left } => {
                            server.select(Job);
                            server.recv::<()>();
                            State::Working { left: left - 1 }
                        }
                        State::Leaving => return server.select(Bye),
                    };
                }
            }

            async fn server() -> u32 {
                client.recv::<&str>();
                let (mut is_my_turn, mut jobs) = (false, 0);
                loop {
                    if is_my_turn {
                        client.send(());
                    } else if let Bye = client.offer() {
                        return jobs;
                    }
                    jobs += u32::from(is_my_turn);
                    is_my_turn = !is_my_turn;
                }
            }
        }
    );
    assert_eq!(both!(machine(machine::client(5), machine::server())).server, 5);
}

#[tokio::test]
async fn a_member_is_chosen_at_run_time_twice() {
    chorex::network!(
        mod chosen {
            async fn boss(choice: usize) -> Option<usize> {
                for i in 0..worker.len() {
                    if i == choice { worker[i].select(Go) } else { worker[i].select(Rest) }
                }
                let mut answer = None;
                for j in 0..worker.len() {
                    if choice != j {
                        continue;
                    }
                    answer = Some(worker[j].recv::<usize>());
                }
                answer
            }

            #[replicas(20)]
            async fn worker() {
                if let Go = boss.offer() {
                    boss.send(worker.index());
                }
            }
        }
    );
    for (choice, answer) in [(0, Some(0)), (13, Some(13)), (20, None)] {
        let outputs =
            both!(chosen(chosen::boss(choice), std::array::from_fn(|_| chosen::worker())));
        assert_eq!(outputs.boss, answer);
    }
}

#[derive(Clone, Copy)]
struct Config {
    retries: u32,
}

#[tokio::test]
async fn a_condition_is_remembered_and_crosses_calls_and_broadcasts() {
    chorex::network!(
        mod agreed {
            async fn boss(config: Config) -> u32 {
                async fn collect(is_wanted: bool, left: u32) -> u32 {
                    if !is_wanted || left == 0 {
                        return 0;
                    }
                    worker.gather::<()>();
                    collect(is_wanted, left - 1).await
                }
                worker.broadcast(config.retries > 0);
                collect(0 < config.retries, 3).await;
                if config.retries > 0 { worker[0].recv::<u32>() } else { 0 }
            }

            #[replicas(2)]
            async fn worker() {
                async fn is_wanted() -> bool {
                    boss.recv::<bool>()
                }
                if is_wanted().await {
                    for _ in 0..3 {
                        boss.send(());
                    }
                    if worker.index() == 0 {
                        boss.send(9);
                    }
                }
            }
        }
    );
    for (retries, result) in [(0, 0), (2, 9)] {
        let outputs =
            both!(agreed(agreed::boss(Config { retries }), [agreed::worker(), agreed::worker()]));
        assert_eq!(outputs.boss, result);
    }
}

/// Says yes and no in turn, though nothing seems to change it.
struct Fickle(Cell<bool>);

impl Fickle {
    fn is_empty(&self) -> bool {
        self.0.replace(!self.0.get())
    }
}

fn borrow(flag: &mut bool) -> &mut bool {
    flag
}

type Byte = u8;
fn wrapping(count: Byte) -> Byte {
    count.wrapping_add(1)
}

trait Grow {
    fn get(&mut self);
}

impl Grow for Byte {
    fn get(&mut self) {
        *self = wrapping(*self);
    }
}

/// Each `p` would leave `q` waiting for ever, while `p` waits for `q`.
#[tokio::test(start_paused = true)]
async fn a_value_that_changes_out_of_sight_fails_the_run() {
    macro_rules! fails {
        ({ $($setup:tt)* } $first:expr, $change:expr, $second:expr) => {{
            chorex::network!(
                #[allow(deprecated, reason = "a known value leaves a branch unreached")]
                mod m {
                    async fn p() {
                        $($setup)*
                        if $first { q.select(Ask) } else { q.select(Rest) }
                        let _ = $change;
                        if $second {
                            q.send(());
                        }
                        q.recv::<()>();
                    }

                    async fn q() {
                        if let Ask = p.offer() {
                            p.recv::<()>();
                        }
                        p.send(());
                    }
                }
            );
            let run = m::run_local(m::p(), m::q()).deadline(Duration::from_secs(1));
            let error = run.await.unwrap_err().to_string();
            assert!(error.contains("`p` panicked: it communicates here, which"), "{error}");
        }};
    }
    fails!({ let queue = Fickle(Cell::new(true)); } queue.is_empty(), (), queue.is_empty());

    fails!(
        {
            let mut own = true;
            let flag = borrow(&mut own);
        } * flag,
        std::mem::take(flag),
        *flag
    );

    fails!({ let mut count: Byte = 255; } count > 0, count.get(), count > 0);
}

#[tokio::test]
async fn a_process_that_ends_early_out_of_sight_fails_the_run() {
    chorex::network!(
        mod early {
            async fn p() {
                let queue = Fickle(Cell::new(true));
                q.send(queue.is_empty());
                if queue.is_empty() {
                    q.send(1);
                }
            }

            async fn q() {
                if p.recv::<bool>() {
                    p.recv::<u8>();
                }
            }
        }
    );
    let error = early::run_local(early::p(), early::q()).await.unwrap_err();
    assert!(error.to_string().contains("`p` panicked: it finishes, which"), "{error}");
}

#[tokio::test]
async fn a_condition_on_a_new_value_is_not_remembered() {
    chorex::network!(
        mod renewed {
            async fn p() {
                let mut retries = [0, 1, 0].into_iter();
                while let Some(retries) = retries.next() {
                    let config = Config { retries };
                    if config.retries > 0 {
                        q.select(Ask);
                    }
                    if config.retries > 0 {
                        q.send(retries);
                    }
                }
                q.select(Done);
            }

            async fn q() -> u32 {
                let mut sum = 0;
                while let Ask = p.offer() {
                    sum += p.recv::<u32>();
                }
                sum
            }
        }
    );
    assert_eq!(both!(renewed(renewed::p(), renewed::q())).q, 1);
}
