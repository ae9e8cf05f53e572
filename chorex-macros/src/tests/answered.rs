use quote::quote;

use super::accepted;
use crate::expand::parse_network;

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
    let lanes = accepted(parse_network, module).lanes.lanes;
    let answered: Vec<bool> = lanes.iter().map(|lane| lane.is_answered).collect();
    assert_eq!(answered, [true, false, true], "p to q, p to r, q to p");
}
