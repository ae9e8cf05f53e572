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

async fn log_of(work: impl Future<Output = ()>) -> String {
    let mut log = tempfile::tempfile().unwrap();
    let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG).without_time();
    let subscriber = subscriber.with_writer(log.try_clone().unwrap()).finish();
    let _guard = tracing::subscriber::set_default(subscriber);
    work.await;

    let mut text = String::new();
    log.rewind().unwrap();
    log.read_to_string(&mut text).unwrap();
    text
}

#[tokio::test]
async fn each_communication_is_an_event_without_its_payload() {
    let text = log_of(async {
        greeting::run(greeting::host(), greeting::guest()).await.unwrap();
        greeting::run_local(greeting::host(), greeting::guest()).await.unwrap();
    })
    .await;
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

chorex::network!(
    mod party {
        async fn host() {
            while let Some(member) = guest.next() {
                member.recv::<u8>();
            }
        }

        #[replicas(open)]
        async fn guest() {
            host.send(0);
        }
    }
);

#[tokio::test]
async fn a_member_of_an_open_family_goes_by_its_index() {
    let guests = || futures_util::stream::iter((0..100).map(|_| party::guest()));
    let text = log_of(async {
        party::run(party::host(), guests()).await.unwrap();
        party::run_local(party::host(), guests()).await.unwrap();
    })
    .await;
    for part in [
        r#"process="guest[99]"}: chorex: send peer="host""#,
        r#"process="host"}: chorex: next peer="guest[99]""#,
        r#"process="host"}: chorex: receive peer="guest[99]""#,
    ] {
        assert_eq!(text.matches(part).count(), 2, "{part}");
    }
}
