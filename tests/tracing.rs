//! The `tracing` feature gives a span per process and an event per communication.

use std::io::{Read, Seek};

chorex::network!(
    mod greeting {
        async fn host() {
            guest.send("a secret".to_owned());
            match guest.offer() {
                Thanks => {}
            }
        }

        async fn guest() {
            let _: String = host.recv();
            host.select(Thanks);
        }
    }
);

#[tokio::test]
async fn each_communication_is_an_event_without_its_payload() {
    let mut log = tempfile::tempfile().unwrap();
    let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG).without_time();
    let subscriber = subscriber.with_writer(log.try_clone().unwrap()).finish();
    let _guard = tracing::subscriber::set_default(subscriber);
    greeting::run(greeting::host(), greeting::guest()).await.unwrap();
    greeting::run_local(greeting::host(), greeting::guest()).await.unwrap();

    let mut text = String::new();
    log.rewind().unwrap();
    log.read_to_string(&mut text).unwrap();
    let event = |process: &str, operation: &str, peer: &str, line: u32| {
        let (span, file) =
            (format!("process{{protocol=\"greeting\" process={process:?}}}"), file!());
        format!("DEBUG {span}: chorex: {operation} peer={peer:?} file={file:?} line={line}\n")
    };
    let one_run = [
        event("host", "send", "guest", 8),
        event("guest", "receive", "host", 15),
        event("guest", "select", "host", 16),
        event("host", "offer", "guest", 9),
    ];
    assert_eq!(text, one_run.concat().repeat(2));
}
