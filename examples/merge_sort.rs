//! Merge sort over three processes. The module runs itself as a part, with the roles rotated.

fn merge<T: Ord>(first: Vec<T>, second: Vec<T>) -> Vec<T> {
    let (mut merged, mut second) = (Vec::new(), second.into_iter().peekable());
    for item in first {
        merged.extend(std::iter::from_fn(|| second.next_if(|other| *other < item)));
        merged.push(item);
    }
    merged.extend(second);
    merged
}

chorex::network!(
    mod sort {
        /// Hands out the two halves, helps to sort each, and merges them.
        async fn owner<T: Ord>(mut items: Vec<T>) -> Vec<T> {
            if items.len() <= 1 {
                left.select(Sorted);
                right.select(Sorted);
                return items;
            }
            left.select(Half);
            right.select(Half);
            right.send::<Vec<T>>(items.split_off(items.len() / 2));
            left.send::<Vec<T>>(items);
            sort::right::<T>().run_with(owner = left, left = right);
            sort::left::<T>().run_with(owner = right, right = left);
            merge(left.recv::<Vec<T>>(), right.recv::<Vec<T>>())
        }

        async fn left<T: Ord>() {
            let Half = owner.offer() else { return };
            let half: Vec<T> = owner.recv();
            let half = sort::owner::<T>(half).run_with(left = right, right = owner);
            sort::right::<T>().run_with(owner = right, left = owner);
            owner.send::<Vec<T>>(half);
        }

        async fn right<T: Ord>() {
            let Half = owner.offer() else { return };
            let half: Vec<T> = owner.recv();
            sort::left::<T>().run_with(owner = left, right = owner);
            let half = sort::owner::<T>(half).run_with(left = owner, right = left);
            owner.send::<Vec<T>>(half);
        }
    }
);

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    let words = "the quick brown fox jumps over the lazy dog".split(' ').collect();
    let outputs = sort::run(sort::owner(words), sort::left(), sort::right()).await?;
    println!("{}\n\n{}", outputs.owner.join(" "), sort::CHOREOGRAPHY);
    Ok(())
}

#[tokio::test]
async fn it_sorts_as_the_standard_library_does() {
    let mut random = fastrand::Rng::with_seed(1);
    for length in [0, 1, 2, 3, 500] {
        let mut items = Vec::from_iter((0..length).map(|_| random.u8(..)));
        let outputs = sort::run(sort::owner(items.clone()), sort::left(), sort::right()).await;
        items.sort_unstable();
        assert_eq!(outputs.unwrap().owner, items);
    }
}

#[test]
#[cfg(feature = "simulation")]
fn delays_change_nothing() {
    chorex::simulation::Simulation::new().seeds(50).run(async || {
        let outputs =
            sort::run(sort::owner(vec![3, 1, 4, 0, 2]), sort::left(), sort::right()).await;
        assert_eq!(outputs.unwrap().owner, [0, 1, 2, 3, 4]);
    });
}
