//! Two-phase commit: any number of accounts each apply their part of a transfer, or none does. An
//! account that fails before it has voted counts as a refusal.

chorex::network!(
    mod transfer {
        async fn coordinator(changes: Vec<i64>) -> Result<(), Vec<usize>> {
            account.scatter(changes);
            let mut refusals = Vec::new();
            for voter in account.iter() {
                tokio::select! {
                    Prepared = voter.offer() => {}
                    Refused = voter.offer() => refusals.push(voter.index()),
                    _ = voter.ended() => refusals.push(voter.index()),
                }
            }
            if refusals.is_empty() {
                account.select(Commit);
                Ok(())
            } else {
                account.select(Abort);
                Err(refusals)
            }
        }

        /// With no `balance`, its ledger cannot be read.
        #[replicas(1..)]
        #[may_fail]
        async fn account(balance: Option<i64>) -> i64 {
            let balance = balance.ok_or("the ledger is unreadable")?;
            let staged = balance + coordinator.recv::<i64>();
            if staged >= 0 {
                coordinator.select(Prepared);
            } else {
                coordinator.select(Refused);
            }
            match coordinator.offer() {
                Commit => staged,
                Abort => balance,
            }
        }
    }
);

const HEALTHY: [Option<i64>; 3] = [Some(100), Some(50), Some(0)];
const ONE_BROKEN: [Option<i64>; 3] = [Some(100), None, Some(0)];
const AFFORDABLE: [i64; 3] = [-60, -40, 100];
const OVERDRAWN: [i64; 3] = [-60, -51, 111];

/// The decision, and the balance of each account that is left.
type Report = (Result<(), Vec<usize>>, Vec<Option<i64>>);

async fn attempt(balances: [Option<i64>; 3], changes: [i64; 3]) -> Result<Report, chorex::Error> {
    let coordinator = transfer::coordinator(changes.into());
    let out = transfer::run(coordinator, balances.map(transfer::account)).await?;
    Ok((out.coordinator, out.account.into_iter().map(Result::ok).collect()))
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    for (before, changes) in [(HEALTHY, AFFORDABLE), (HEALTHY, OVERDRAWN), (ONE_BROKEN, AFFORDABLE)]
    {
        match attempt(before, changes).await? {
            (Ok(()), after) => println!("committed: {after:?}"),
            (Err(refusals), after) => println!("aborted by {refusals:?}: {after:?}"),
        }
    }
    Ok(())
}

#[tokio::test]
async fn all_commit_or_none_does() {
    let committed = vec![Some(40), Some(10), Some(100)];
    assert_eq!(attempt(HEALTHY, AFFORDABLE).await.unwrap(), (Ok(()), committed));
    assert_eq!(attempt(HEALTHY, OVERDRAWN).await.unwrap(), (Err(vec![1]), HEALTHY.into()));
    assert_eq!(attempt(ONE_BROKEN, AFFORDABLE).await.unwrap(), (Err(vec![1]), ONE_BROKEN.into()));
}

#[test]
#[cfg(feature = "simulation")]
fn no_account_commits_unless_the_coordinator_does() {
    chorex::simulation::Simulation::new().seeds(200).run(async || {
        let (decision, after) = attempt(HEALTHY, AFFORDABLE).await.unwrap();
        let expected = if decision.is_ok() { [Some(40), Some(10), Some(100)] } else { HEALTHY };
        assert!(after.iter().zip(expected).all(|(it, expected)| it.is_none() || *it == expected));
    });
}
