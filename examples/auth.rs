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

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    let guesses = vec!["letmein".to_owned(), "open sesame".to_owned()];
    let store = auth::store("open sesame".to_owned(), "token-7f3a".to_owned());
    let outputs = auth::run(auth::client(guesses), auth::gate(), store).await?;
    println!("token: {}\n\n{}", outputs.client, auth::CHOREOGRAPHY);
    Ok(())
}
