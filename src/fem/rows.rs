//! The tuned forms of the operators in `nodal`, for passes over all rows.

use super::Space;
use crate::linalg::Stretch;
use crate::simd::{LANES, Packed, Quad, Singles, look_past};

impl<const D: usize> Space<D> {
    /// The couplings of a stretch.
    #[inline(always)]
    pub(super) fn couplings_of(&self, stretch: &Stretch) -> impl Fn(usize) -> Packed {
        let couplings = &self.couplings[stretch.start..stretch.start + LANES];
        look_past(&couplings[0]);
        look_past(&couplings[LANES / 2]);
        #[inline(always)]
        move |lane| couplings[lane]
    }

    #[inline(always)]
    fn look_past_row(&self, row: usize) {
        let start = self.pattern().span(row).start;
        look_past(&self.pattern().all_columns()[start]);
        self.couplings[start..].first_chunk::<{ 2 * LANES }>().into_iter().for_each(look_past);
    }

    /// The projected gradient, in the first `D` lanes.
    #[inline(always)]
    pub fn slope<S: Singles>(&self, row: usize, field: &[f64]) -> Packed {
        let (own, mut sum) = (field[row], S::splat(0.0));
        for stretch in self.pattern().stretches(row) {
            sum = sum + stretch.differences::<S>(field, own).weigh(self.couplings_of(&stretch));
        }
        sum.add_halves() * (1.0 / self.volumes[row] as f32)
    }

    /// The projected derivatives of a field along each axis.
    #[inline(always)]
    pub fn slopes<S: Singles, T: Copy + Into<Quad>>(&self, row: usize, field: &[T]) -> [Packed; D] {
        let (own, mut sums) = (field[row].into(), [Packed::default(); D]);
        self.look_past_row(row);
        for (coupling, &other) in self.neighbours(row, field) {
            let fall = (own - other.into()).round();
            for axis in 0..D {
                sums[axis] = S::fuse(fall, Packed::splat(coupling.lane(axis)), sums[axis]);
            }
        }
        let scale = -1.0 / self.volumes[row] as f32;
        for axis in 0..D {
            sums[axis] = sums[axis] * scale;
        }
        sums
    }

    /// For each component, a record has a flux in its first `D` lanes and a density in its last. Gives the
    /// integrals of the row's shape function times the divergence of the fluxes, and times the densities.
    #[inline(always)]
    pub fn divergence_and_mass<S: Singles>(&self, row: usize, records: &[[Packed; D]]) -> [Packed; 2] {
        let mut sums = [Packed::default(); 4];
        self.look_past_row(row);
        for (&coupling, record) in self.neighbours(row, records) {
            for component in 0..D {
                sums[component] = S::fuse(coupling, record[component], sums[component]);
            }
        }
        let [x, y, z, mass] = Packed::transpose(sums);
        [x + y + z, mass]
    }
}

#[test]
fn the_tuned_operators_match_the_plain_ones() {
    use crate::geometry::Vector;
    let space = super::tests::crumpled::<3>(5);
    let mut random = fastrand::Rng::with_seed(1);
    let field: Vec<Vector<3>> = (0..space.size()).map(|_| Vector::from_fn(|_| 1e3 + random.f64())).collect();
    let parts = [0, 1, 2].map(|axis| Vec::from_iter(field.iter().map(|own| own[axis])));
    // Each component has the field as its flux, and one as its density.
    let record =
        |own: &Vector<3>| [Packed::round(Vector([own[0] - 1e3, own[1] - 1e3, own[2] - 1e3, 1.0])); 3];
    let records = Vec::from_iter(field.iter().map(record));
    crate::simd::dispatch!(|S| for row in 0..space.size() {
        let slopes = space.slopes::<S, _>(row, &field);
        for (component, part) in parts.iter().enumerate() {
            let plain = space.gradient(row, part);
            assert!((space.slope::<S>(row, part).widen() - plain).norm() < 1e-4);
            assert!((Vector::from_fn(|axis| slopes[axis].lane(component).into()) - plain).norm() < 1e-4);
        }
        let [divergence, mass] =
            space.divergence_and_mass::<S>(row, &records).map(|own| f64::from(own.lane(1)));
        assert!((divergence - space.outflow(row, &field)).abs() < 1e-7);
        assert!((mass / space.volumes[row] - 1.0).abs() < 1e-6);
    });
}
