//! Rectangles, and cutting shapes down to them.

/// In pixels from the top left corner.
pub(crate) type Point = [f64; 2];

#[derive(Debug, Clone, Copy)]
pub(crate) struct Area {
    pub left: f64,
    pub top: f64,
    pub right: f64,
    pub bottom: f64,
}

impl Area {
    pub fn width(&self) -> f64 {
        self.right - self.left
    }

    pub fn height(&self) -> f64 {
        self.bottom - self.top
    }

    pub fn centre(&self) -> Point {
        [self.left.midpoint(self.right), self.top.midpoint(self.bottom)]
    }

    pub fn grown(&self, by: f64) -> Self {
        Self {
            left: self.left - by,
            top: self.top - by,
            right: self.right + by,
            bottom: self.bottom + by,
        }
    }

    pub fn contains(&self, [x, y]: Point) -> bool {
        (self.left..=self.right).contains(&x) && (self.top..=self.bottom).contains(&y)
    }

    /// The outline, clockwise and closed.
    pub fn outline(&self) -> Vec<Point> {
        let Self { left, top, right, bottom } = *self;
        vec![[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]
    }

    /// `path` with its parts outside the area replaced by stretches of the border.
    ///
    /// Renderers work in single precision, and lose lines that reach far out of the picture.
    pub fn confine(&self, path: &[Point]) -> Vec<Point> {
        let path = cut(path, 0, self.left, f64::ge);
        let path = cut(&path, 0, self.right, f64::le);
        let path = cut(&path, 1, self.top, f64::ge);
        cut(&path, 1, self.bottom, f64::le)
    }
}

/// One pass of Sutherland and Hodgman's algorithm.
fn cut(path: &[Point], axis: usize, edge: f64, is_inside: fn(&f64, &f64) -> bool) -> Vec<Point> {
    let inside = |point: Point| is_inside(&point[axis], &edge);
    let mut kept = Vec::with_capacity(path.len());
    for (index, &point) in path.iter().enumerate() {
        let previous = path[index.saturating_sub(1)];
        if inside(previous) != inside(point) {
            let share = (edge - previous[axis]) / (point[axis] - previous[axis]);
            let mut crossing = [0, 1].map(|i| previous[i] + share * (point[i] - previous[i]));
            crossing[axis] = edge;
            kept.push(crossing);
        }
        if inside(point) {
            kept.push(point);
        }
    }
    kept
}
