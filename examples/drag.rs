//! Steps the cylinder case from a program, and prints its drag as the flow starts.

use icfd::{Case, Simulation};

fn main() -> icfd::Result<()> {
    let case = Case::load_with("cases/cylinder", &["time.end=0.5"])?;
    let mut simulation = Simulation::new(&case)?;
    while !simulation.finished() {
        let step = simulation.step()?;
        if let Some(drag) = simulation.quantity("cylinder.cd").filter(|_| simulation.steps() % 20 == 0) {
            println!("t = {:.3}  cd = {drag:.4}", step.time);
        }
    }
    Ok(())
}
