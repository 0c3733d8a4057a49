//! Matches descriptors to an image's features by Hamming distance.

use crate::lanes::vectorised;
use crate::{Descriptor, Feature, Pixel};

/// The grid over the features has at most this many cells each way.
const GRID_CELLS: usize = 24;

/// A query and the feature that it matched. Neither appears in another match.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Match {
    /// The index of the query.
    pub query: usize,
    /// The index of the feature.
    pub feature: usize,
    /// The number of bits in which they differ.
    pub distance: u32,
}

/// When a match is believed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MatchOptions {
    /// The most bits that may differ.
    pub max_distance: u32,
    /// The distance must be less than this part of the runner-up's.
    pub max_ratio: f64,
}

impl Default for MatchOptions {
    fn default() -> Self {
        Self { max_distance: 70, max_ratio: 0.8 }
    }
}

/// Where a landmark is expected in the image.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Projection {
    /// The predicted position.
    pub pixel: Pixel,
    /// How far from it to search.
    pub radius_px: f64,
    /// The landmark's descriptor.
    pub descriptor: Descriptor,
}

impl AsRef<Descriptor> for Descriptor {
    fn as_ref(&self) -> &Descriptor {
        self
    }
}

impl AsRef<Descriptor> for Feature {
    fn as_ref(&self) -> &Descriptor {
        &self.descriptor
    }
}

/// Compares every query with every feature, and keeps the clear matches that are each other's best.
pub fn match_exhaustively(
    queries: &[impl AsRef<Descriptor>],
    features: &[Feature],
    options: &MatchOptions,
) -> Vec<Match> {
    let mut matcher = Matcher::new(features, options);
    let columns = DescriptorColumns::new(features.iter().map(|it| it.descriptor));
    let mut distances = vec![0; features.len()];
    vectorised(
        #[inline(always)]
        || {
            for (query, descriptor) in queries.iter().enumerate() {
                columns.distances(descriptor.as_ref(), &mut distances, |bits| bits);
                matcher.compare_with_all(query, &distances);
            }
        },
    );
    matcher.mutual()
}

/// Like [`match_exhaustively`], but compares each projection only with the features within its radius.
pub fn match_by_projection(
    projections: &[Projection],
    features: &[Feature],
    options: &MatchOptions,
) -> Vec<Match> {
    let (grid, mut matcher) = (Grid::new(features), Matcher::new(features, options));
    for (query, Projection { pixel, radius_px, descriptor }) in projections.iter().enumerate() {
        let within =
            |&feature: &usize| (features[feature].pixel - pixel).norm_squared() <= radius_px * radius_px;
        matcher.compare(query, descriptor, grid.around(*pixel, *radius_px).filter(within));
    }
    matcher.mutual()
}

/// The ratio test and the mutual test.
struct Matcher<'a> {
    features: &'a [Feature],
    options: &'a MatchOptions,
    /// For each feature, the distance and index of the nearest query so far.
    nearest_distance: Vec<u32>,
    nearest_query: Vec<u32>,
    proposals: Vec<Match>,
}

impl<'a> Matcher<'a> {
    fn new(features: &'a [Feature], options: &'a MatchOptions) -> Self {
        let (nearest_distance, nearest_query) = (vec![u32::MAX; features.len()], vec![0; features.len()]);
        Self { features, options, nearest_distance, nearest_query, proposals: Vec::new() }
    }

    fn compare(&mut self, query: usize, descriptor: &Descriptor, candidates: impl Iterator<Item = usize>) {
        let (mut best, mut runner_up) = (Match { query, feature: 0, distance: u32::MAX }, u32::MAX);
        for feature in candidates {
            let distance = descriptor.distance(&self.features[feature].descriptor);
            if distance < self.nearest_distance[feature] {
                (self.nearest_distance[feature], self.nearest_query[feature]) = (distance, query as u32);
            }
            runner_up = runner_up.min(distance.max(best.distance));
            if distance < best.distance {
                best = Match { query, feature, distance };
            }
        }
        self.propose(best, runner_up);
    }

    /// The same, given the distance to every feature, in loops that compile to vectors.
    #[inline(always)]
    fn compare_with_all(&mut self, query: usize, distances: &[u32]) {
        let nearest = self.nearest_distance.iter_mut().zip(&mut self.nearest_query);
        let mut least = u32::MAX;
        for ((its_distance, its_query), &distance) in nearest.zip(distances) {
            // Queries come in rising order.
            *its_query = (*its_query).max(query as u32 & u32::from(distance < *its_distance).wrapping_neg());
            (*its_distance, least) = (distance.min(*its_distance), distance.min(least));
        }
        if least <= self.options.max_distance {
            let (mut feature, mut ties, mut runner_up) = (0, 0, u32::MAX);
            for (at, &distance) in distances.iter().enumerate() {
                let is_least = u32::from(distance == least).wrapping_neg();
                (feature, ties) = (feature | at as u32 & is_least, ties + (is_least & 1));
                runner_up = runner_up.min(distance | is_least);
            }
            if ties == 1 {
                self.propose(Match { query, feature: feature as usize, distance: least }, runner_up);
            }
        }
    }

    fn propose(&mut self, best: Match, runner_up: u32) {
        let clear = f64::from(best.distance) < self.options.max_ratio.min(1.0) * f64::from(runner_up);
        if clear && best.distance <= self.options.max_distance {
            self.proposals.push(best);
        }
    }

    fn mutual(mut self) -> Vec<Match> {
        self.proposals.retain(|proposal| self.nearest_query[proposal.feature] as usize == proposal.query);
        self.proposals
    }
}

/// The indices of features, by square cell. Positions outside fall into the nearest cell.
struct Grid {
    cell_px: f64,
    cells: Vec<Vec<usize>>,
}

impl Grid {
    fn new(features: &[Feature]) -> Self {
        let extent = features.iter().map(|feature| feature.pixel.coords.max()).fold(1.0, f64::max);
        let mut grid =
            Self { cell_px: extent / GRID_CELLS as f64, cells: vec![Vec::new(); GRID_CELLS * GRID_CELLS] };
        for (index, feature) in features.iter().enumerate() {
            let cell = grid.cell(feature.pixel.y) * GRID_CELLS + grid.cell(feature.pixel.x);
            grid.cells[cell].push(index);
        }
        grid
    }

    fn cell(&self, coordinate: f64) -> usize {
        ((coordinate / self.cell_px) as usize).min(GRID_CELLS - 1)
    }

    fn around(&self, pixel: Pixel, radius_px: f64) -> impl Iterator<Item = usize> {
        let span = move |middle: f64| self.cell(middle - radius_px)..=self.cell(middle + radius_px);
        span(pixel.y)
            .flat_map(move |row| span(pixel.x).flat_map(move |column| &self.cells[row * GRID_CELLS + column]))
            .copied()
    }
}

/// Descriptors word by word, so that the bits of several are counted at once.
pub struct DescriptorColumns([Vec<u64>; 4]);

impl DescriptorColumns {
    /// Keeps their order.
    pub fn new(descriptors: impl Iterator<Item = Descriptor> + Clone) -> Self {
        Self([0, 1, 2, 3].map(|word| descriptors.clone().map(|it| it.0[word]).collect()))
    }

    /// Fills `distances` with the number of bits in which each differs from `own`.
    #[inline(always)]
    pub fn distances<T>(
        &self,
        &Descriptor(own): &Descriptor,
        distances: &mut [T],
        convert: impl Fn(u32) -> T,
    ) {
        let [a, b, c, d] = &self.0;
        for (distance, (((a, b), c), d)) in distances.iter_mut().zip(a.iter().zip(b).zip(c).zip(d)) {
            let differing = |word: usize, other: &u64| (own[word] ^ other).count_ones();
            *distance = convert(differing(0, a) + differing(1, b) + differing(2, c) + differing(3, d));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn feature(x: f64, y: f64, bits: u64) -> Feature {
        Feature { pixel: Pixel::new(x, y), scale: 1.0, angle_rad: 0.0, descriptor: Descriptor([bits; 4]) }
    }

    #[test]
    fn ambiguous_distant_and_outbid_queries_are_dropped() {
        let features = [feature(0.0, 0.0, 0xff), feature(9.0, 0.0, 0xff), feature(0.0, 9.0, 0xff00)];
        let queries = [0xff, 0xfc00, 0xfe00, u64::MAX].map(|bits| Descriptor([bits; 4]));
        let matches = match_exhaustively(&queries, &features, &MatchOptions::default());
        assert_eq!(matches, [Match { query: 2, feature: 2, distance: 4 }]);
        assert_eq!(match_exhaustively(&queries, &[], &MatchOptions::default()), []);
    }

    #[test]
    fn projection_tells_identical_features_apart() {
        let features: Vec<_> = (0..100)
            .map(|index| feature(f64::from(index % 10) * 61.0, f64::from(index / 10) * 47.0, 7))
            .collect();
        let at =
            |x, y| Projection { pixel: Pixel::new(x, y), radius_px: 15.0, descriptor: Descriptor([7; 4]) };
        let projections =
            [at(-9.0, -9.0), at(190.0, 105.0), at(30.0, 20.0), at(560.0, 430.0), at(f64::NAN, 1e30)];
        let matches = match_by_projection(&projections, &features, &MatchOptions::default());
        let pairs: Vec<_> = matches.iter().map(|pair| (pair.query, pair.feature)).collect();
        assert_eq!(pairs, [(0, 0), (1, 23), (3, 99)]);
    }
}
