//! `#[tracing::instrument]` on processes and procedures.

use std::io::Write;
use std::sync::{Arc, Mutex};

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

struct Secret;

#[tokio::test]
async fn spans_have_the_users_names_fields_results_and_errors() {
    chorex::network!(
        mod traced {
            #[tracing::instrument(skip(_secret), err, ret)]
            async fn client(id: &'static str, _secret: Secret) -> u32 {
                #[tracing::instrument]
                async fn count(left: u32) {
                    tracing::info!(left);
                    if left == 0 {
                        return server.send(());
                    }
                    count(left - 1).await
                }
                count(1).await;
                id.parse::<u32>()?
            }

            #[tracing::instrument(skip_all)]
            async fn server() {
                client.recv::<()>();
            }
        }
    );
    let log = Log::default();
    let writer = log.clone();
    let subscriber = tracing_subscriber::fmt().without_time().with_target(false);
    let _guard =
        tracing::subscriber::set_default(subscriber.with_writer(move || writer.clone()).finish());
    let run = |id| traced::run_local(traced::client(id, Secret), traced::server());
    assert_eq!(run("7").await.unwrap().client, 7);
    assert!(run("x").await.is_err());
    let text = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
    let lines = [
        r#"client{id="7"}:count{left=1}: left=0"#,
        r#"client{id="7"}: return=7"#,
        r#"client{id="x"}: error=invalid digit found in string"#,
    ];
    assert!(lines.iter().all(|line| text.contains(line)), "{text}");
}
