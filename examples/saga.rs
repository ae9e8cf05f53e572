//! An order saga: charge the card, then reserve the goods, and refund if they are not in stock.

/// One purchase.
#[derive(Clone, Copy)]
pub struct Order {
    price: u32,
    quantity: u32,
}

/// How an order ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// Paid for and reserved.
    Confirmed,
    /// The card was short by this much.
    Declined(u32),
    /// Paid for and refunded, because only this many were left.
    Refunded(u32),
}

chorex::network!(
    mod saga {
        enum Reply {
            Granted,
            Refused(u32),
        }

        async fn orders(incoming: Vec<Order>) -> Vec<Outcome> {
            async fn place(order: Order) -> Outcome {
                let total = order.price * order.quantity;
                payment.select(Charge);
                payment.send(total);
                match payment.offer() {
                    Reply::Granted => {}
                    Reply::Refused(short) => return Outcome::Declined(short),
                }
                stock.select(Reserve);
                stock.send(order.quantity);
                match stock.offer() {
                    Reply::Granted => Outcome::Confirmed,
                    Reply::Refused(left) => {
                        payment.select(Refund);
                        payment.send(total);
                        Outcome::Refunded(left)
                    }
                }
            }

            let mut outcomes = Vec::new();
            for order in incoming {
                outcomes.push(place(order).await);
            }
            payment.select(Close);
            stock.select(Close);
            outcomes
        }

        async fn payment(mut credit: u32) -> u32 {
            loop {
                match orders.offer() {
                    Charge => {
                        let amount: u32 = orders.recv();
                        if amount > credit {
                            orders.select(Reply::Refused(amount - credit));
                        } else {
                            credit -= amount;
                            orders.select(Reply::Granted);
                        }
                    }
                    Refund => credit += orders.recv::<u32>(),
                    Close => return credit,
                }
            }
        }

        async fn stock(mut left: u32) -> u32 {
            loop {
                match orders.offer() {
                    Reserve => match left.checked_sub(orders.recv::<u32>()) {
                        Some(rest) => {
                            left = rest;
                            orders.select(Reply::Granted);
                        }
                        None => orders.select(Reply::Refused(left)),
                    },
                    Close => return left,
                }
            }
        }
    }
);

async fn one_day() -> Result<saga::Outputs, chorex::Error> {
    let incoming =
        [(10, 3), (500, 1), (5, 4), (20, 2)].map(|(price, quantity)| Order { price, quantity });
    saga::run(saga::orders(incoming.into()), saga::payment(100), saga::stock(5)).await
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    let out = one_day().await?;
    println!("{:?}\ncredit left: {}, goods left: {}", out.orders, out.payment, out.stock);
    Ok(())
}

#[tokio::test]
async fn a_refused_reservation_is_refunded() {
    use Outcome::{Confirmed, Declined, Refunded};
    let out = one_day().await.unwrap();
    assert_eq!(out.orders, [Confirmed, Declined(430), Refunded(2), Confirmed]);
    assert_eq!((out.payment, out.stock), (30, 0));
}

#[test]
#[cfg(feature = "simulation")]
fn delays_change_nothing() {
    chorex::simulation::Simulation::new().seeds(100).run(async || {
        let out = one_day().await.unwrap();
        assert_eq!((out.payment, out.stock), (30, 0));
    });
}
