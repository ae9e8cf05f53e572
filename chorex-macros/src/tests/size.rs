//! What a module costs follows the number of its messages.

use quote::quote;

use super::accepted;
use crate::expand::parse_network;

#[test]
fn counting_over_a_family_takes_no_steps_of_its_own() {
    let module = quote!(
        mod m {
            #[replicas(32)]
            async fn w() {
                for i in 0..w.len() {
                    if i != w.index() {
                        w[i].send(1)
                    }
                }
                for i in 0..w.len() {
                    if i != w.index() {
                        w[i].recv::<u8>();
                    }
                }
            }
        }
    );
    let model = accepted(parse_network, module).accepted.unwrap().cases.remove(0).model;
    let (nodes, communications) = (model.network.nodes().len(), 32 * 31 * 2);
    assert!(nodes < communications * 11 / 10, "{nodes}");
}
