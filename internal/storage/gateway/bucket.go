package gateway

import (
	"encoding/xml"
	"net/http"
	"strings"

	"github.com/versity/versitygw/s3api/utils"
	"github.com/versity/versitygw/s3err"

	"ballast/internal/storage/store"
)

func (r *request) listBuckets() error {
	limit, err := utils.ParseMaxLimiter(r.query("max-buckets"), utils.LimiterTypeMaxBuckets)
	if err != nil {
		return err
	}
	all, err := r.store.Buckets(r.ctx)
	if err != nil {
		return err
	}
	type entry struct{ Name, CreationDate, BucketRegion string }
	var result struct {
		Owner             person
		Buckets           struct{ Bucket []entry }
		ContinuationToken string `xml:",omitempty"`
		Prefix            string `xml:",omitempty"`
	}
	result.Owner, result.Prefix = theOwner, r.query("prefix")
	after, region := r.query("continuation-token"), r.query("bucket-region")
	var page []entry
	for _, b := range all {
		if b.Name <= after || !strings.HasPrefix(b.Name, result.Prefix) || region != "" && region != r.Region {
			continue
		}
		if len(page) == int(limit) {
			result.ContinuationToken = page[len(page)-1].Name
			break
		}
		page = append(page, entry{b.Name, timestamp(b.Created), r.Region})
	}
	result.Buckets.Bucket = page
	return r.reply("ListAllMyBucketsResult", result)
}

func (r *request) createBucket() error {
	var config struct {
		XMLName            xml.Name `xml:"CreateBucketConfiguration"`
		LocationConstraint string
		Others             []element `xml:",any"`
	}
	if len(r.document) > 0 {
		if err := r.decode(&config); err != nil {
			return err
		}
	}
	if len(config.Others) > 0 {
		return notImplemented("%s in a bucket's configuration", config.Others[0].XMLName.Local)
	}
	// Clients repeat here the region that they sign for.
	if where := config.LocationConstraint; where != "" && where != r.Region && where != r.signedRegion {
		return refuse(http.StatusBadRequest, "InvalidLocationConstraint", "This store is in %s, not %s.", r.Region, where)
	}
	if err := r.store.CreateBucket(r.ctx, store.Bucket{Name: r.bucket}); err != nil {
		return err
	}
	r.set("Location", "/"+r.bucket)
	return nil
}

func (r *request) headBucket() error {
	r.set("x-amz-bucket-region", r.Region)
	return r.exists()
}

func (r *request) deleteBucket() error {
	r.http.Status(http.StatusNoContent)
	return r.store.DeleteBucket(r.ctx, r.bucket)
}

func (r *request) getLocation() error {
	if err := r.exists(); err != nil {
		return err
	}
	if r.Region == defaultRegion {
		return r.reply("LocationConstraint", "")
	}
	return r.reply("LocationConstraint", r.Region)
}

type versioning struct {
	Status    string `xml:",omitempty"`
	MfaDelete string `xml:",omitempty"`
}

var versioningStatus = map[store.Versioning]string{store.Enabled: "Enabled", store.Suspended: "Suspended"}

func (r *request) getVersioning() error {
	b, err := r.store.Bucket(r.ctx, r.bucket)
	if err != nil {
		return err
	}
	return r.reply("VersioningConfiguration", versioning{Status: versioningStatus[b.Versioning]})
}

func (r *request) putVersioning() error {
	var config versioning
	if err := r.decode(&config); err != nil {
		return err
	}
	if config.MfaDelete != "" && config.MfaDelete != "Disabled" {
		return notImplemented("MFA delete")
	}
	for v, status := range versioningStatus {
		if status == config.Status {
			return r.store.UpdateBucket(r.ctx, r.bucket, func(b *store.Bucket) error {
				b.Versioning = v
				return nil
			})
		}
	}
	return s3err.GetAPIError(s3err.ErrMalformedXML)
}

// exists returns an error unless the bucket or version that the request names is there.
func (r *request) exists() (err error) {
	if r.op.target == object {
		_, err = r.stat()
	} else {
		_, err = r.store.Bucket(r.ctx, r.bucket)
	}
	return err
}
