//! Nested `async fn`s.

use crate::both;

#[tokio::test]
async fn procedures_take_arguments_and_give_results() {
    chorex::network!(
        mod calls {
            async fn client(text: String) -> (usize, String) {
                async fn measure(word: &str) -> usize {
                    server.send(word.to_owned());
                    server.recv::<usize>()
                }
                /// Borrows its result from its argument.
                async fn longer<'a>(one: &'a str, other: &'a str) -> &'a str {
                    if measure(one).await >= measure(other).await {
                        return one;
                    }
                    other
                }
                async fn first_word(line: &str) -> &str {
                    let length: usize = server.recv();
                    line.get(..length).ok_or("too short")?
                }
                let total = measure(longer("ab", "abc").await).await;
                (total, first_word(&text).await.to_owned())
            }

            async fn server() {
                for _ in 0..3 {
                    answer().await;
                }
                client.send(2);
                async fn answer() {
                    client.send(client.recv::<String>().len());
                }
            }
        }
    );
    assert_eq!(
        both!(calls(calls::client("hello".into()), calls::server())).client,
        (3, "he".into())
    );
    let error = calls::run(calls::client("h".into()), calls::server()).await.unwrap_err();
    assert_eq!(error.process(), Some("client"));
}

#[tokio::test]
async fn mutual_recursion_runs_a_million_rounds() {
    chorex::network!(
        mod parity {
            async fn counter(rounds: u32) -> bool {
                async fn even(left: u32) -> bool {
                    if left == 0 {
                        tally.select(Done);
                        return true;
                    }
                    tally.select(Tick);
                    odd(left - 1).await
                }
                async fn odd(left: u32) -> bool {
                    match left {
                        0 => {
                            tally.select(Done);
                            false
                        }
                        _ => {
                            tally.select(Tick);
                            return even(left - 1).await;
                        }
                    }
                }
                even(rounds).await
            }

            async fn tally() -> u32 {
                async fn count(total: &mut u32) {
                    match counter.offer() {
                        Tick => {
                            *total += 1;
                            count(total).await;
                        }
                        Done => {}
                    }
                }
                let mut total = 0;
                count(&mut total).await;
                total
            }
        }
    );
    let out = parity::run_local(parity::counter(1_000_001), parity::tally()).await.unwrap();
    assert_eq!((out.counter, out.tally), (false, 1_000_001));
    assert!(both!(parity(parity::counter(4), parity::tally())).counter);
}

#[tokio::test]
async fn recursion_may_be_generic_borrow_and_be_entered_twice() {
    chorex::network!(
        mod generic {
            async fn p<T: Clone + Send + Sync>(items: Vec<T>) -> usize {
                async fn feed<T: Clone>(
                    items: &[T],
                    log: &mut Vec<&str>,
                    mut on_item: impl FnMut(),
                ) {
                    let [first, rest @ ..] = items else { return q.select(Done) };
                    q.select(More);
                    q.send::<T>(first.clone());
                    log.push("sent");
                    on_item();
                    feed(rest, log, on_item).await
                }
                async fn halve(number: usize, steps: usize) -> usize {
                    if number <= 1 { steps } else { halve(number / 2, steps + 1).await }
                }
                let (mut log, mut count) = (Vec::new(), 0);
                feed(&items, &mut log, || count += 1).await;
                feed(&items[1..], &mut log, || count += 1).await;
                halve(log.len() + count, 0).await
            }

            async fn q<T>() -> Vec<T> {
                let mut all = Vec::new();
                for _ in 0..2 {
                    for item in p.recv_all::<T>() {
                        all.push(item);
                    }
                }
                all
            }
        }
    );
    let out = both!(generic(generic::p(vec!['a', 'b', 'c']), generic::q()));
    assert_eq!((out.p, out.q), (3, vec!['a', 'b', 'c', 'b', 'c']));
}

#[tokio::test]
async fn a_procedure_that_never_returns_stands_for_any_value() {
    chorex::network!(
        mod serving {
            async fn client() -> u8 {
                server.send(1);
                server.recv::<u8>()
            }

            #[service]
            async fn server() -> u32 {
                async fn serve() -> ! {
                    client.send(client.recv::<u8>() + 1);
                    serve().await
                }
                serve().await
            }
        }
    );
    assert_eq!(both!(serving(serving::client(), serving::server())).client, 2);
}
