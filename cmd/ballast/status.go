package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/text"
	"ballast/internal/dashboards/view"
)

type statusCommand struct {
	remote
	allNodes bool
}

func newStatus() *cobra.Command {
	var c statusCommand
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a running server's state, nodes, model and policies",
		Example: `  ballast status
  ballast status --server https://ballast.example.com:7460 --token-file token --json`,
		Args: cobra.NoArgs,
		RunE: c.run,
	}
	c.bind(cmd.Flags())
	cmd.Flags().BoolVar(&c.allNodes, "all-nodes", false, "list every node")
	return cmd
}

func (c *statusCommand) run(cmd *cobra.Command, _ []string) error {
	client, err := c.connect(cmd)
	if err != nil {
		return err
	}
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	status, err := api.Get[view.Status](ctx, client, "status")
	if err != nil {
		return err
	}
	if c.json {
		return writeJSON(out, status)
	}
	nodes, err := api.Get[[]view.Node](ctx, client, "nodes")
	if err != nil {
		return err
	}
	stores, err := api.Get[[]view.Store](ctx, client, "stores")
	if err != nil {
		return err
	}
	if err := text.Status(out, status, nodes, stores, c.allNodes); err != nil || status.Model == nil {
		return err
	}
	model, err := api.Get[view.Model](ctx, client, "model")
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\nModel version %d\n", model.Version)
	return text.Model(out, model)
}
