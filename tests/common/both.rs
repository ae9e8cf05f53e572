/// Runs processes both ways, and gives the outputs, which must be the same.
macro_rules! both {
    ($module:ident($($process:expr),*)) => {{
        let spawned = $module::run($($process),*).await.expect("`run` succeeds");
        let local = $module::run_local($($process),*).await.expect("`run_local` succeeds");
        assert_eq!(spawned, local);
        spawned
    }};
}
pub(crate) use both;
