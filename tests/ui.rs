//! What the compiler says of programs that are wrong, and that their repairs run.
//!
//! After a deliberate change of wording: `TRYBUILD=overwrite cargo test --test ui`.

#[test]
fn compiler_output() {
    let cases = trybuild::TestCases::new();
    for folder in [
        "stuck",
        "network",
        "hidden",
        "types",
        "families",
        "choreography",
        "warnings",
        "meaning",
        "values",
        "races",
        "parts",
    ] {
        cases.compile_fail(format!("tests/ui/{folder}/*.rs"));
    }
}
