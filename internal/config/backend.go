package config

import (
	"errors"
	"strconv"
	"strings"
)

// Backend is one entry of the "backends" list. It has one of S3, Dir and Ring, and holds no secret.
type Backend struct {
	// Name is written into the back end, and cannot be changed.
	Name string `yaml:"name" json:"name"`

	// S3 is the URL of an endpoint.
	S3     string `yaml:"s3" json:"s3,omitempty"`
	Region string `yaml:"region" json:"region,omitempty"`
	// VirtualHost puts the bucket into the host's name instead of the path.
	VirtualHost bool `yaml:"virtual_host" json:"virtual_host,omitempty"`
	// KeysFile has an access key and its secret. Without it they are in the variables
	// BALLAST_BACKEND_NAME_ACCESS_KEY and BALLAST_BACKEND_NAME_SECRET_KEY.
	KeysFile string `yaml:"keys_file" json:"keys_file,omitempty"`

	Dir string `yaml:"dir" json:"dir,omitempty"`

	// Ring has addresses of nodes, and Catalog is that of the store on them.
	Ring       []string `yaml:"ring" json:"ring,omitempty"`
	Catalog    string   `yaml:"catalog" json:"catalog,omitempty"`
	SecretFile string   `yaml:"secret_file" json:"secret_file,omitempty"`

	// Bucket and CAFile are for S3 and a ring.
	Bucket string `yaml:"bucket" json:"bucket,omitempty"`
	CAFile string `yaml:"ca_file" json:"ca_file,omitempty"`

	Availability Percent `yaml:"availability" json:"availability"`
	Prices       Prices  `yaml:"prices" json:"prices"`
}

// Prices are in any one currency.
type Prices struct {
	// Read and Write are for 1,000 requests. A listing costs as much as a write.
	Read  float64 `yaml:"read" json:"read"`
	Write float64 `yaml:"write" json:"write"`
	// Transfer is for a GiB that is read, and Storage for one kept for 30 days.
	Transfer float64 `yaml:"transfer" json:"transfer"`
	Storage  float64 `yaml:"storage" json:"storage"`
}

// Percent is above 0 and at most 100. It is written with its sign, since 0.999 could mean either.
type Percent float64

// UnmarshalText reads such as "99.9%".
func (p *Percent) UnmarshalText(text []byte) error {
	number, signed := strings.CutSuffix(string(text), "%")
	v, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if err != nil || !signed || !(v > 0 && v <= 100) {
		return errors.New("expected a percentage with its sign, such as 99.9%")
	}
	*p = Percent(v)
	return nil
}

// MarshalText writes what UnmarshalText reads.
func (p Percent) MarshalText() ([]byte, error) {
	return append(strconv.AppendFloat(nil, float64(p), 'f', -1, 64), '%'), nil
}
