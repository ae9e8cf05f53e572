//! A client keeps three requests in flight, so that the server never waits for the next one.

chorex::network!(
    mod pipeline {
        async fn client(first: [u64; 3], rest: Vec<u64>) -> Vec<u64> {
            let mut replies = Vec::new();
            let mut window = first.into_iter();
            for _ in 0..3 {
                server.select(Request);
                server.send(window.next().ok_or("the window has three requests")?);
            }
            for number in rest {
                replies.push(server.recv::<u64>());
                server.select(Request);
                server.send(number);
            }
            server.select(Bye);
            for _ in 0..3 {
                replies.push(server.recv());
            }
            replies
        }

        async fn server() {
            loop {
                match client.offer() {
                    Request => client.send(smallest_factor(client.recv::<u64>())),
                    Bye => break,
                }
            }
        }
    }
);

fn smallest_factor(number: u64) -> u64 {
    (2..=number.isqrt()).find(|&factor| number.is_multiple_of(factor)).unwrap_or(number)
}

async fn factors() -> Result<Vec<u64>, chorex::Error> {
    let client = pipeline::client([91, 97, 221], vec![323, 7919, 1_000_001]);
    Ok(pipeline::run(client, pipeline::server()).await?.client)
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    println!("smallest factors: {:?}\n\n{}", factors().await?, pipeline::CHOREOGRAPHY);
    Ok(())
}

#[tokio::test]
async fn replies_come_in_order() {
    assert_eq!(factors().await.unwrap(), [7, 97, 13, 17, 7919, 101]);
}

#[test]
#[cfg(feature = "simulation")]
fn late_replies_come_in_order_too() {
    chorex::simulation::Simulation::new().seeds(100).run(async || {
        assert_eq!(factors().await.unwrap(), [7, 97, 13, 17, 7919, 101]);
    });
}
