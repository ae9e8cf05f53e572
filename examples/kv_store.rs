//! A key-value store with a backup. A write is acknowledged only once both copies have it, and
//! the backup hears nothing of reads.

use std::collections::BTreeMap;

type Table = BTreeMap<String, String>;

/// What a client asks for.
pub enum Request {
    /// The value of a key.
    Get(String),
    /// Sets a key to a value. The reply is the value that it had.
    Put(String, String),
}

chorex::choreography! {
    mod kv {
        async fn client(requests: Vec<Request>) -> Vec<Option<String>>;
        async fn primary() -> Table;
        async fn backup() -> Table;

        client.{ let mut replies = Vec::new(); }
        primary.{ let mut table = Table::new(); }
        backup.{ let mut table = Table::new(); }

        for client.request in client.requests {
            client.request -> primary.request: Request;
            primary.{ let reply; }
            match primary.request {
                Request::Get(key) => primary.{ reply = table.get(&key).cloned(); }
                Request::Put(key, value) => {
                    primary.(key.clone(), value.clone()) -> backup.(key, value): (String, String);
                    backup.table.insert(key, value);
                    backup.() -> primary._: ();
                    primary.{ reply = table.insert(key, value); }
                }
            }
            primary.reply -> client.reply: Option<String>;
            client.replies.push(reply);
        }
        return client.replies, primary.table, backup.table;
    }
}

async fn session() -> Result<kv::Outputs, chorex::Error> {
    let get = |key: &str| Request::Get(key.to_owned());
    let put = |key: &str, value: &str| Request::Put(key.to_owned(), value.to_owned());
    let requests = vec![get("colour"), put("colour", "red"), put("colour", "blue"), get("colour")];
    kv::run(kv::client(requests), kv::primary(), kv::backup()).await
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    let out = session().await?;
    println!("replies: {:?}\nbackup:  {:?}\n\n{}", out.client, out.backup, kv::CHOREOGRAPHY);
    Ok(())
}

#[tokio::test]
async fn the_backup_has_every_write_and_hears_of_no_read() {
    let out = session().await.unwrap();
    let replies: Vec<Option<&str>> = out.client.iter().map(Option::as_deref).collect();
    assert_eq!(replies, [None, None, Some("red"), Some("blue")]);
    assert_eq!((&out.backup, out.backup["colour"].as_str()), (&out.primary, "blue"));
    assert!(!kv::CHOREOGRAPHY.contains("backup[Get]"), "{}", kv::CHOREOGRAPHY);
}

#[test]
#[cfg(feature = "simulation")]
fn the_copies_agree_however_slow_the_backup_is() {
    chorex::simulation::Simulation::new().seeds(100).run(async || {
        let out = session().await.unwrap();
        assert_eq!((&out.backup, out.backup["colour"].as_str()), (&out.primary, "blue"));
    });
}
