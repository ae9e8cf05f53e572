//! The types of messages, arguments and results.

use std::fmt::Display;
use std::rc::Rc;

use crate::both;

#[tokio::test]
async fn any_end_may_state_the_type_and_aliases_agree() {
    chorex::network!(
        mod stated {
            type Meters = u32;
            type Length = u32;
            struct Private(u8);

            async fn p(long: bool) {
                q.send::<Meters>(3);
                q.send::<String>("three".into());
                if long {
                    q.send(Box::new(1_000));
                } else {
                    q.send(Box::new('s'));
                }
                q.send(Private(9));
                q.send::<Vec<u8>>(vec![1, 2]);
            }

            async fn q() -> String {
                let length: Length = p.recv();
                let name = p.recv();
                let shown = p.recv::<Box<dyn Display + Send>>().to_string();
                let Private(secret): Private = p.recv();
                let partly: Vec<_> = p.recv();
                format!("{length} {name} {shown} {secret} {partly:?}")
            }
        }
    );
    assert_eq!(both!(stated(stated::p(true), stated::q())).q, "3 three 1000 9 [1, 2]");
    assert_eq!(both!(stated(stated::p(false), stated::q())).q, "3 three s 9 [1, 2]");
}

#[tokio::test]
async fn equal_code_in_two_branches_may_send_two_types() {
    chorex::network!(
        mod twins {
            async fn p(number: bool) {
                if number {
                    let value = 7;
                    q.select(Number);
                    q.send(value);
                } else {
                    let value = "seven";
                    q.select(Word);
                    q.send(value);
                }
            }

            async fn q() -> usize {
                match p.offer() {
                    Number => p.recv::<usize>(),
                    Word => p.recv::<&str>().len(),
                }
            }
        }
    );
    assert_eq!(both!(twins(twins::p(true), twins::q())).q, 7);
    assert_eq!(both!(twins(twins::p(false), twins::q())).q, 5);
}

#[tokio::test]
async fn sends_that_wait_in_one_place_of_a_queue_share_a_type() {
    chorex::network!(
        mod queued {
            async fn p(first: bool) {
                if first {
                    q.send(1);
                } else {
                    q.send(2);
                }
                q.recv::<()>();
            }

            async fn q() -> u8 {
                p.send(());
                p.recv::<u8>()
            }
        }
    );
    assert_eq!(both!(queued(queued::p(true), queued::q())).q, 1);
    assert_eq!(both!(queued(queued::p(false), queued::q())).q, 2);
}

#[tokio::test]
async fn processes_may_be_generic() {
    chorex::network!(
        mod generic {
            async fn source<I, const TIMES: usize>(items: [I; TIMES], label: impl Display)
            where
                I: Clone,
            {
                sink.send::<Vec<I>>(items.to_vec());
                sink.send(format!("{label} x{TIMES}"));
            }

            async fn sink<Item>(
                (open, close): (char, char),
            ) -> (Vec<Item>, impl Display + use<Item>) {
                let items: Vec<Item> = source.recv();
                let label: String = source.recv();
                (items, format!("{open}{label}{close}"))
            }
        }
    );
    let out = generic::run(generic::source([1.5, 2.5], "floats"), generic::sink(('<', '>')))
        .await
        .unwrap();
    assert_eq!((out.sink.0, out.sink.1.to_string()), (vec![1.5, 2.5], "<floats x2>".to_owned()));
}

#[tokio::test]
async fn run_local_takes_borrows_and_values_that_are_not_send() {
    chorex::network!(
        mod borrowing {
            async fn p<'a>(text: &'a str, shared: Rc<u8>) {
                q.send::<&'a str>(&text[..2]);
                q.send(shared);
            }

            async fn q<'b>(log: &mut Vec<u8>) -> &'b str {
                let head: &'b str = p.recv();
                log.push(*p.recv::<Rc<u8>>());
                head
            }
        }
    );
    let (text, mut log) = (String::from("hello"), Vec::new());
    let out = borrowing::run_local(borrowing::p(&text, Rc::new(3)), borrowing::q(&mut log))
        .await
        .unwrap();
    assert_eq!((out.q, log), ("he", vec![3]));
}

#[tokio::test]
async fn outputs_can_be_named_and_runs_can_be_spawned() {
    chorex::network!(
        mod named {
            async fn alone(value: u8) -> u8 {
                value + 1
            }
        }
    );
    let out: named::Outputs = tokio::spawn(named::run(named::alone(1))).await.unwrap().unwrap();
    assert_eq!(out, named::Outputs { alone: 2 });
    assert_eq!(tokio::spawn(named::run_local(named::alone(2))).await.unwrap().unwrap().alone, 3);
}
