//! What errors and documentation say, where the layout of rustc's output does not matter.

use proc_macro2::TokenStream;
use quote::quote;

use super::{Macro, accepted, findings};
use crate::expand::{expand, parse_choreography, parse_network};

#[track_caller]
fn errors(parse: Macro, module: TokenStream) -> Vec<String> {
    findings(parse, module).err().expect("the module is refused")
}

#[track_caller]
fn assert_says(error: &str, words: &str) {
    assert!(error.contains(words), "`{words}` is not in:\n{error}");
}

#[test]
fn retries_that_fill_both_links_are_told_of_late_replies() {
    let retry = |ask, leave| {
        quote!(mod m {
            async fn client(attempts: u32) {
                for attempt in 0..attempts {
                    #ask
                    match timeout(LIMIT, server.recv::<u32>()).await {
                        Ok(id) if id == attempt => break,
                        _ => {}
                    }
                }
                #leave
            }
            async fn server() {
                while let Some(id) = client.recv::<Option<u32>>() {
                    if id > 0 { client.send(id); }
                }
            }
        })
    };
    let eager =
        retry(quote!(server.send(Some(attempt));), quote!(server.send(None); server.close();));
    let first = &errors(parse_network, eager)[0];
    assert_says(first, "a reply that comes after its timeout");
    assert_says(first, "help: in `server`, write `client.try_send(..)`");
    let advised =
        retry(quote!(server.try_send(Some(attempt));), quote!(server.close(); server.send(None);));
    accepted(parse_network, advised);
}

#[test]
fn a_branch_on_the_result_of_a_part_is_explained() {
    let module = quote!(
        mod m {
            async fn p() {
                if hello::first().run_with(second = q) {
                    q.send(());
                }
            }
            async fn q() {
                if hello::second().run_with(first = p) {
                    p.recv::<()>();
                }
            }
        }
    );
    assert_says(&errors(parse_network, module)[0], "does not look inside `hello`");
}

#[test]
fn a_family_that_meets_itself_under_sync_is_told_why_it_sticks() {
    let module = quote!(
        #[chorex(sync)]
        mod m {
            #[replicas(3)]
            async fn worker() {
                ring::node().run_with(node = worker);
            }
        }
    );
    assert_says(&errors(parse_network, module)[0], "names its own role");
}

#[test]
fn a_def_that_cannot_be_a_module_gets_one_error() {
    let swap = quote! {
        def down<role a, role b>(boss.n: u8) {
            if boss.(n > 0) { down::<b, a>(boss.(n - 1)); a.1 -> boss._: u8; b.1 -> boss._: u8; }
        }
        down::<pair, trio>(boss.3);
    };
    let asking =
        |number| quote!(def ask<role w>() { w.(#number) -> boss._: usize; } ask::<pair[1]>(););
    let cases = [
        (swap, "only roles whose players have the same size"),
        (asking(quote!(pair.index())), "pass `pair.index()` to it as an argument"),
        (asking(quote!(pair.len())), "`pair.len()` makes all of `pair` take part"),
        (quote!(def ask<role run>() { run.1 -> boss._: u8; } ask::<pair[1]>();), "role `run`"),
    ];
    for (steps, words) in cases {
        let module = quote!(mod m {
            async fn boss();
            #[replicas(2)] async fn pair();
            #[replicas(3)] async fn trio();
            #steps
        });
        let errors = errors(parse_choreography, module);
        assert_eq!(errors.len(), 1, "{errors:#?}");
        assert_says(&errors[0], words);
    }
}

#[test]
fn the_link_to_a_part_has_no_target_that_could_be_dead() {
    let module = quote!(chorex; mod m {
        async fn p() { hello::first().run_with(second = q); }
        async fn q() { hello::second().run_with(first = p); }
    });
    assert_says(&expand(module, parse_network).to_string(), "| [`hello`] | `first` | `p` |");
}
