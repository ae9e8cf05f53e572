//! Multiparty session types: infers a global type from three local ones.
//!
//! A local type is a process whose messages have types, and whose conditionals stand for internal
//! choices. The choreography that is extracted from them is their global type.

use chorex_core::network::Network;
use chorex_core::notation::SyntaxError;
use chorex_core::{Options, extract};

/// The two-buyer protocol of Honda, Yoshida and Carbone.
const LOCAL_TYPES: &str = "
    alice { main { seller!<title: String>; seller?<Int>; bob!<share: Int>; stop } } |
    bob { main {
        seller?<Int>; alice?<Int>;
        if agrees then seller+ok; seller!<address: String>; seller?<Date>; stop
        else seller+quit; stop
    } } |
    seller { main {
        alice?<String>; alice!<quote: Int>; bob!<quote: Int>;
        bob&{ ok: bob?<String>; bob!<date: Date>; stop, quit: stop }
    } }";

fn main() -> Result<(), SyntaxError> {
    let compatible: Network = LOCAL_TYPES.parse()?;
    println!("The global type:\n{}", extract(&compatible, &Options::default()));

    let clashing: Network = LOCAL_TYPES.replace("seller?<Date>", "seller?<Int>").parse()?;
    println!(
        "If bob takes the date for an Int, there is none:\n{}",
        extract(&clashing, &Options::default())
    );
    Ok(())
}

#[test]
fn only_compatible_local_types_have_a_global_type() {
    let global = |text: &str| extract(&text.parse().unwrap(), &Options::default()).to_string();
    assert!(global(LOCAL_TYPES).contains("seller.date->bob: Date;\n    stop"));
    assert!(global(&LOCAL_TYPES.replace("seller?<Date>", "seller?<Int>")).contains('𝟏'));
}
