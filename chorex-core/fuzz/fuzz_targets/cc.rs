//! Any bytes as a `.cc` file: they are refused with a line and column, or else can be printed,
//! drawn, run, projected and compared.
#![no_main]

use chorex_core::equivalence::{Comparison, compare};
use chorex_core::notation::{decode, parse_choreography};
use chorex_core::projection::project;
use chorex_core::semantics::Execution;
use chorex_core::{Options, sequence_diagram};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = decode(bytes) else { return };
    let choreography = match parse_choreography(&text, 2_000) {
        Ok((choreography, _)) => choreography,
        Err(error) => return assert!(text.get(error.span).is_some()),
    };
    let printed = choreography.to_string();
    let (again, _) = parse_choreography(&printed, usize::MAX).unwrap();
    assert_eq!(again.to_string(), printed);
    sequence_diagram(&choreography);
    Execution::of_choreography(&choreography).run(|| bytes.len() % 2 == 0).take(50).count();

    let mut options = Options::default();
    options.max_states = 500;
    assert!(!matches!(compare(&choreography, &again, &options), Comparison::Different(_)));
    _ = project(&choreography, true);
    if let Ok(network) = project(&choreography, false)
        && let Comparison::Different(difference) = compare(&choreography, &network, &options)
    {
        assert!(difference.step.is_none() || choreography.can_stick(), "{difference:?}");
    }
});
