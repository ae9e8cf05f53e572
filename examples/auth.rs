//! A client guesses a password until the gate lets it in, and the store hands over a token.

chorex::network!(
    pub mod auth {
        async fn client(guesses: Vec<String>) -> String {
            let mut guesses = guesses.into_iter();
            loop {
                gate.send(guesses.next().ok_or("out of guesses")?);
                match gate.offer() {
                    Granted => return store.recv::<String>(),
                    Denied => println!("wrong password"),
                }
            }
        }

        async fn gate() {
            loop {
                let guess: String = client.recv();
                if guess == store.recv::<String>() {
                    client.select(Granted);
                    store.select(Granted);
                    break;
                }
                client.select(Denied);
                store.select(Denied);
            }
        }

        async fn store(secret: String, token: String) {
            loop {
                gate.send(secret.clone());
                match gate.offer() {
                    Granted => break,
                    Denied => {}
                }
            }
            client.send(token);
        }
    }
);

async fn log_in(guesses: &[&str]) -> Result<String, chorex::Error> {
    let client = auth::client(guesses.iter().map(ToString::to_string).collect());
    let store = auth::store("open sesame".to_owned(), "token-7f3a".to_owned());
    Ok(auth::run(client, auth::gate(), store).await?.client)
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    println!("token: {}\n\n{}", log_in(&["letmein", "open sesame"]).await?, auth::CHOREOGRAPHY);
    Ok(())
}

#[tokio::test]
async fn only_the_right_password_gets_the_token() {
    assert_eq!(log_in(&["a", "b", "open sesame"]).await.unwrap(), "token-7f3a");
    let refusal = log_in(&["a", "b"]).await.unwrap_err();
    assert_eq!(refusal.to_string(), "process `client` failed: out of guesses");
}

#[test]
fn the_readme_shows_the_real_diagram() {
    assert!(include_str!("../README.md").contains(auth::DIAGRAM), "{}", auth::DIAGRAM);
}

#[test]
#[cfg(feature = "simulation")]
fn delays_change_nothing() {
    chorex::simulation::Simulation::new().seeds(100).run(async || {
        assert_eq!(log_in(&["a", "open sesame"]).await.unwrap(), "token-7f3a");
    });
}
