//! Everyday Rust round communications.

use std::fmt::Debug;

use tokio::sync::oneshot;

use crate::both;

#[tokio::test]
async fn an_offer_is_taken_by_while_let_if_let_and_let_else() {
    chorex::network!(
        mod lets {
            enum Reply {
                Found(u32),
                Missing,
            }

            async fn p(count: u32) {
                for number in 0..count {
                    q.select(Some(number));
                }
                q.select(None);
                q.select(Reply::Found(2));
                q.select(Reply::Found(20));
                if count > 2 { q.select(Reply::Missing) } else { q.select(Reply::Found(300)) }
            }

            async fn q() -> u32 {
                let mut sum = 0;
                while let Some(number) = p.offer::<Option<u32>>() {
                    sum += number;
                }
                for _ in 0..2 {
                    if let Reply::Found(found) = p.offer()
                        && found > 10
                    {
                        sum += found;
                    }
                }
                let Reply::Found(last) = p.offer() else { return sum };
                sum + last
            }
        }
    );
    assert_eq!(both!(lets(lets::p(2), lets::q())).q, 321);
    assert_eq!(both!(lets(lets::p(4), lets::q())).q, 26);
}

#[tokio::test]
async fn any_postfix_may_follow_a_communication() {
    chorex::network!(
        mod postfix {
            async fn p() {
                let (sender, receiver) = oneshot::channel();
                sender.send(1).unwrap();
                q.send(receiver);
                q.send(|| 2);
                q.send((0, [3]));
                q.send(Ok(4));
                q.send(5);
            }

            async fn q() -> [u8; 5] {
                [
                    p.recv::<oneshot::Receiver<u8>>().await?,
                    p.recv::<fn() -> u8>()(),
                    p.recv::<(u8, [u8; 1])>().1[0],
                    p.recv::<Result<u8, String>>()?,
                    p.recv::<u32>() as u8,
                ]
            }
        }
    );
    assert_eq!(both!(postfix(postfix::p(), postfix::q())).q, [1, 2, 3, 4, 5]);
}

#[tokio::test]
async fn a_procedure_may_be_generic_over_its_messages() {
    chorex::network!(
        mod generic {
            async fn p() -> (u32, String, char, String) {
                async fn ask<T>() -> T {
                    q.select(Ask);
                    q.recv::<T>()
                }
                async fn describe<U: Debug>() -> String {
                    format!("{:?}", ask::<Vec<U>>().await)
                }
                async fn tell<T>(value: T) {
                    q.send(value);
                }
                tell(7).await;
                tell(true).await;
                let inferred = ask().await;
                (ask::<u32>().await, ask::<String>().await, inferred, describe::<u8>().await)
            }

            async fn q() {
                async fn answer<T>(value: T) {
                    match p.offer() {
                        Ask => p.send(value),
                    }
                }
                let (number, _): (u32, bool) = (p.recv::<u32>(), p.recv::<bool>());
                answer::<char>('c').await;
                answer(number).await;
                answer("text".to_owned()).await;
                answer(vec![1]).await;
            }
        }
    );
    let expected = (7, "text".to_owned(), 'c', "[1]".to_owned());
    assert_eq!(both!(generic(generic::p(), generic::q())).p, expected);
}
