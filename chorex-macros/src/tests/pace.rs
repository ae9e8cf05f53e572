use quote::quote;

use super::expand;
use crate::expand::network;

#[test]
fn only_a_sender_that_can_run_ahead_gets_room_for_batches() {
    let module = quote!(
        mod m {
            async fn p() {
                loop {
                    q.select(Ask);
                    q.send(1);
                    r.send(q.recv::<u8>());
                }
            }
            async fn q() {
                loop {
                    match p.offer() {
                        Ask => p.send(p.recv::<u8>()),
                    }
                }
            }
            async fn r() {
                loop {
                    p.recv::<u8>();
                }
            }
        }
    );
    let expansion = expand(network, module);
    let lanes = expansion.split("is_answered : ").skip(1);
    let answered: Vec<bool> = lanes.map(|rest| rest.starts_with("true")).collect();
    assert_eq!(answered, [true, false, true], "p to q, p to r, q to p");
}
