//! Families in a choreography.

use std::array::from_fn;

use crate::both;

#[tokio::test]
async fn broadcast_scatter_shift_and_gather() {
    chorex::choreography! {
        mod ring {
            async fn boss(shares: [u32; 4], mut rounds: u32) -> ([u32; 4], usize);
            #[replicas(4)]
            async fn worker(bonus: u32) -> u32;

            boss.10 -> worker.scale: u32;
            boss.shares -> each worker.share: u32;
            worker.{ let mut held = share * scale + bonus; }
            while boss.(rounds > 0) {
                boss.{ rounds -= 1; }
                worker.held -> worker[+1].passed: u32;
                worker.{ held = passed; }
            }
            worker.{ let mut total = held; }
            for step in 1..worker.len() {
                worker.held -> worker[-step].other: u32;
                worker.{ total += other; }
            }
            worker.held -> boss.all: u32;
            worker[2].(worker.index()) -> boss.number: usize;
            return boss.(all, number), worker.total;
        }
    }
    let out =
        both!(ring(ring::boss([1, 2, 3, 4], 1), from_fn(|member| ring::worker(member as u32))));
    assert_eq!((out.boss, out.worker), (([43, 10, 21, 32], 2), [106; 4]));
}

#[tokio::test]
async fn collective_steps_take_ranges() {
    chorex::choreography! {
        mod any {
            async fn boss(shares: Vec<u32>, mut rounds: u32) -> Vec<u32>;
            #[replicas(1..)]
            async fn worker();

            boss.shares -> each worker.mut share: u32;
            while boss.(rounds > 0) {
                boss.{ rounds -= 1; }
                boss.2 -> worker.factor: u32;
                worker.{ share *= factor; }
            }
            worker.share -> boss.all: u32;
            return boss.all;
        }
    }
    chorex::choreography! {
        mod ring {
            #[replicas(2..=6)]
            async fn node(own: u32) -> u32;

            node.{ let mut sum = own; }
            for step in 1..node.len() {
                node.own -> node[+step].other: u32;
                node.{ sum += other; }
            }
            return node.sum;
        }
    }
    let out = both!(any(any::boss(vec![1, 2, 3], 2), (0..3).map(|_| any::worker())));
    assert_eq!(out.boss, [4, 8, 12]);
    assert_eq!(both!(ring((1..=5).map(ring::node))).node, [15; 5]);
}
