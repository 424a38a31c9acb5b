//! All that changes in time, as named arrays of numbers that can be saved and put back bit for bit.

use std::collections::BTreeMap;

use crate::geometry::Vector;
use crate::{Error, Result};

pub type Snapshot = BTreeMap<String, Vec<f64>>;

/// A value that a fixed count of numbers holds exactly.
pub trait Numbers {
    const COUNT: usize;
    fn write(&self, numbers: &mut Vec<f64>);
    fn read(numbers: &[f64]) -> Self;
}

macro_rules! one_number {
    ($($kind:ty),+) => {$(
        impl Numbers for $kind {
            const COUNT: usize = 1;
            fn write(&self, numbers: &mut Vec<f64>) {
                numbers.push(*self as f64);
            }
            fn read(numbers: &[f64]) -> Self {
                numbers[0] as Self
            }
        }
    )+};
}

one_number!(f64, f32, u64, u32, u8);

impl<T: Numbers, const N: usize> Numbers for [T; N] {
    const COUNT: usize = N * T::COUNT;
    fn write(&self, numbers: &mut Vec<f64>) {
        self.iter().for_each(|item| item.write(numbers));
    }
    fn read(numbers: &[f64]) -> Self {
        std::array::from_fn(|k| T::read(&numbers[k * T::COUNT..]))
    }
}

impl<const D: usize> Numbers for Vector<D> {
    const COUNT: usize = D;
    fn write(&self, numbers: &mut Vec<f64>) {
        self.0.write(numbers);
    }
    fn read(numbers: &[f64]) -> Self {
        Self(Numbers::read(numbers))
    }
}

/// State that goes into a snapshot under a name. The names are part of the checkpoint format.
pub trait Persistent {
    fn save(&self, name: &str, snapshot: &mut Snapshot);
    fn restore(&mut self, name: &str, snapshot: &Snapshot) -> Result<()>;
}

fn misfit(name: &str) -> Error {
    Error::input(format!(
        "the saved state does not fit this case: its \"{name}\" is missing or has another size"
    ))
    .with_help("restart with the mesh, the models and the kind of time stepping that saved it")
}

impl<T: Numbers> Persistent for T {
    fn save(&self, name: &str, snapshot: &mut Snapshot) {
        self.write(snapshot.entry(name.into()).or_default());
    }

    fn restore(&mut self, name: &str, snapshot: &Snapshot) -> Result<()> {
        *self =
            T::read(snapshot.get(name).filter(|saved| saved.len() == T::COUNT).ok_or_else(|| misfit(name))?);
        Ok(())
    }
}

/// An empty array takes any length; any other must keep its own.
impl<T: Numbers> Persistent for Vec<T> {
    fn save(&self, name: &str, snapshot: &mut Snapshot) {
        let mut numbers = Vec::with_capacity(self.len() * T::COUNT);
        self.iter().for_each(|item| item.write(&mut numbers));
        snapshot.insert(name.into(), numbers);
    }

    fn restore(&mut self, name: &str, snapshot: &Snapshot) -> Result<()> {
        let fits = |saved: &&Vec<f64>| self.is_empty() || saved.len() == self.len() * T::COUNT;
        *self = snapshot
            .get(name)
            .filter(fits)
            .ok_or_else(|| misfit(name))?
            .chunks_exact(T::COUNT)
            .map(T::read)
            .collect();
        Ok(())
    }
}

impl<T: Numbers> Persistent for Vec<Vec<T>> {
    fn save(&self, name: &str, snapshot: &mut Snapshot) {
        self.iter().enumerate().for_each(|(index, array)| array.save(&format!("{name}.{index}"), snapshot));
    }

    fn restore(&mut self, name: &str, snapshot: &Snapshot) -> Result<()> {
        self.clear();
        for name in
            (0..).map(|index| format!("{name}.{index}")).take_while(|name| snapshot.contains_key(name))
        {
            let mut array = Vec::<T>::new();
            array.restore(&name, snapshot)?;
            self.push(array);
        }
        Ok(())
    }
}

/// Implements [`Persistent`] for a struct, each listed field under its own name.
macro_rules! persistent {
    ($kind:ident $(<$dimension:ident>)? { $($field:ident),+ $(,)? }) => {
        impl$(<const $dimension: usize>)? $crate::snapshot::Persistent for $kind$(<$dimension>)? {
            fn save(&self, name: &str, snapshot: &mut $crate::snapshot::Snapshot) {
                $($crate::snapshot::Persistent::save(&self.$field, &format!("{name}.{}", stringify!($field)), snapshot);)+
            }

            fn restore(&mut self, name: &str, snapshot: &$crate::snapshot::Snapshot) -> $crate::Result<()> {
                $($crate::snapshot::Persistent::restore(&mut self.$field, &format!("{name}.{}", stringify!($field)), snapshot)?;)+
                Ok(())
            }
        }
    };
}

pub(crate) use persistent;
