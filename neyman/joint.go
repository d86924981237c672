package neyman

// Joint has the sums of products that a metric needs beside its [Arms], when it
// has several covariates or is a ratio. The Arms of a ratio are its numerator's.
type Joint struct {
	Ratio bool
	// Arms has control's and then the treatment's.
	Arms [2]JointSums
}

// JointSums are over the units of one arm. The covariates in its [Sums] are not read.
type JointSums struct {
	// X has the sum of each covariate, and XY that of its product with y.
	X, XY []float64
	// XX has the products of covariates i and j ≤ i, at i(i+1)/2 + j.
	XX []float64
	// A ratio also has its denominator d, and the products of d with y and with each covariate.
	Denominator Sums
	Powers      Powers
	XD          []float64
}

// Powers has the sums of yd; of y³, y²d, yd² and d³; and of y⁴, y³d, y²d², yd³ and d⁴.
// The first gives a ratio's variance, and the rest how few units that comes from.
type Powers [10]float64

// Observe adds one unit with numerator y and denominator d.
func (p *Powers) Observe(y, d float64) {
	yy, dd := y*y, d*d
	p.Add(Powers{y * d, yy * y, yy * d, y * dd, dd * d, yy * yy, yy * y * d, yy * dd, y * d * dd, dd * dd})
}

// Add adds the units of o.
func (p *Powers) Add(o Powers) { addTimes(p[:], o[:], 1) }

func (p *Powers) yd() float64 { return p[0] }

// lone returns the Joint of arms whose one covariate is in their sums.
func lone(a *Arms) *Joint {
	c, t := &a.Control, &a.Treatment
	v := []float64{c.X, c.XY, c.XX, t.X, t.XY, t.XX}
	return &Joint{Arms: [2]JointSums{{X: v[0:1], XY: v[1:2], XX: v[2:3]}, {X: v[3:4], XY: v[4:5], XX: v[5:6]}}}
}

// denominator returns a ratio's denominator as a metric of its own.
func (j *Joint) denominator() (Arms, *Joint) {
	d := new(Joint)
	for arm, s := range j.Arms {
		d.Arms[arm] = JointSums{X: s.X, XX: s.XX, XY: s.XD}
	}
	return Arms{j.Arms[0].Denominator, j.Arms[1].Denominator}, d
}

// project returns the sums with the one covariate slopes·x.
func (j *Joint) project(a Arms, slopes []float64) Arms {
	for arm, s := range a.both() {
		from := &j.Arms[arm]
		s.X, s.XX, s.XY = dot(slopes, from.X), form(slopes, from.XX, slopes), dot(slopes, from.XY)
	}
	return a
}

func (a *Arms) both() [2]*Sums { return [2]*Sums{&a.Control, &a.Treatment} }

// dot takes a short a to end in zeros.
func dot(a, b []float64) (sum float64) {
	for i, v := range a {
		sum += v * b[i]
	}
	return sum
}

// at returns where a symmetric matrix has row i, column j ≤ i.
func at(i, j int) int { return i*(i+1)/2 + j }

// form returns aᵀmb for a symmetric m. It is 0 if a or b is nil.
func form(a, m, b []float64) (sum float64) {
	for i := range min(len(a), len(b)) {
		row := m[at(i, 0):]
		sum += a[i]*dot(b[:i+1], row) + b[i]*dot(a[:i], row)
	}
	return sum
}
