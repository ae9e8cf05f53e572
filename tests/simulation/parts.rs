//! Parts whose player is killed or cut off: before the meeting, in it, or in the part.

use std::collections::BTreeSet;

use chorex::simulation::Simulation;
use futures_util::{StreamExt, stream};

use crate::run_either;

chorex::network!(
    mod greeting {
        async fn caller(name: u32) -> u32 {
            listener.send(name);
            listener.recv::<u32>()
        }

        async fn listener() -> u32 {
            let name: u32 = caller.recv();
            caller.send(name + 1);
            name
        }
    }
);

chorex::network!(
    mod desk {
        async fn clerk() -> Vec<Option<u32>> {
            let mut names = Vec::new();
            while let Some(member) = visitor.next() {
                names.push(greeting::listener().run_with(caller = member).ok());
            }
            names
        }

        #[replicas(open)]
        #[may_fail]
        async fn visitor(name: u32) {
            greeting::caller(name).run_with(listener = clerk);
        }
    }
);

chorex::network!(
    mod interview {
        #[may_fail]
        async fn applicant() {
            for _ in 0..2 {
                greeting::listener().run_with(caller = panel);
            }
        }

        async fn panel() -> usize {
            for round in 0..2 {
                let Ok(answer) = greeting::caller(7).run_with(listener = applicant) else {
                    return round;
                };
                assert_eq!(answer, 8);
            }
            2
        }
    }
);

#[test]
fn the_other_player_always_gets_on() {
    for is_local in [false, true] {
        let (mut greeted, mut rounds) = (BTreeSet::new(), BTreeSet::new());
        Simulation::new().seeds(300).run(async || {
            let visitors = || stream::iter([1, 2]).map(desk::visitor);
            let names = run_either!(is_local, desk(desk::clerk(), visitors())).unwrap().clerk;
            greeted.insert(names.iter().flatten().sum::<u32>());
            let outputs =
                run_either!(is_local, interview(interview::applicant(), interview::panel()));
            rounds.insert(outputs.unwrap().panel);
        });
        assert_eq!((greeted, rounds), ([0, 1, 2, 3].into(), [0, 1, 2].into()));
    }
}

#[test]
fn a_part_is_told_with_the_names_of_its_players() {
    let failed = Simulation::new().max_failures(0).try_run(async || {
        interview::run(interview::applicant(), interview::panel()).await.unwrap();
        panic!("show the run");
    });
    let failed = failed.unwrap_err();
    for event in ["panel starts the part greeting", "applicant receives 7 from panel"] {
        assert_eq!(failed.text().matches(event).count(), 2, "{failed}");
    }
    assert_eq!(failed.text().matches(" sends ").count(), 4, "{failed}");
}
