//! Any bytes as a `.sp` file: refused with a place, or printed so that they read back the same.
#![no_main]

use chorex_core::notation::{decode, parse_network};
use chorex_core::{Options, extract, sequence_diagram};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = decode(bytes) else { return };
    let network = match parse_network(&text, 2_000) {
        Ok((network, _)) => network,
        Err(error) => return assert!(text.get(error.span).is_some()),
    };
    let printed = network.to_string();
    assert_eq!(parse_network(&printed, usize::MAX).unwrap().0.to_string(), printed);

    let mut options = Options::default();
    (options.max_states, options.max_in_flight) = (500, 4);
    let extraction = extract(&network, &options);
    if let Some(choreography) = &extraction.choreography {
        let again: chorex_core::choreography::Choreography =
            extraction.to_string().parse().unwrap();
        assert_eq!(again.can_stick(), !extraction.analysis.is_accepted());
        sequence_diagram(choreography);
    }
});
