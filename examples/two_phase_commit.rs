//! Two-phase commit: five accounts each apply their part of a transfer, or none does.

chorex::network!(
    mod transfer {
        async fn coordinator(changes: [i64; 5]) -> Result<(), Vec<usize>> {
            account.scatter(changes);
            let mut refusals = Vec::new();
            for number in 0..account.len() {
                match account[number].offer() {
                    Prepared => {}
                    Refused => refusals.push(number),
                }
            }
            if refusals.is_empty() {
                account.select(Commit);
            } else {
                account.select(Abort);
            }
            account.gather::<()>();
            if refusals.is_empty() { Ok(()) } else { Err(refusals) }
        }

        #[replicas(5)]
        async fn account(mut balance: i64) -> i64 {
            let staged = balance + coordinator.recv::<i64>();
            if staged >= 0 {
                coordinator.select(Prepared);
            } else {
                coordinator.select(Refused);
            }
            match coordinator.offer() {
                Commit => balance = staged,
                Abort => {}
            }
            coordinator.send(());
            balance
        }
    }
);

const BALANCES: [i64; 5] = [100, 50, 0, 20, 10];
const AFFORDABLE: [i64; 5] = [-60, -40, 70, 20, 10];
const OVERDRAWN: [i64; 5] = [-60, -51, 70, 52, -11];

async fn attempt(changes: [i64; 5]) -> Result<transfer::Outputs, chorex::Error> {
    transfer::run(transfer::coordinator(changes), BALANCES.map(transfer::account)).await
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    for changes in [AFFORDABLE, OVERDRAWN] {
        let out = attempt(changes).await?;
        match out.coordinator {
            Ok(()) => println!("committed: {:?}", out.account),
            Err(refusals) => println!("aborted by {refusals:?}: {:?}", out.account),
        }
    }
    Ok(())
}

#[tokio::test]
async fn all_commit_or_none_does() {
    let out = attempt(AFFORDABLE).await.unwrap();
    assert_eq!((out.coordinator, out.account), (Ok(()), [40, 10, 70, 40, 20]));
    let out = attempt(OVERDRAWN).await.unwrap();
    assert_eq!((out.coordinator, out.account), (Err(vec![1, 4]), BALANCES));
}
