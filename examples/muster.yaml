# The settings of `npm start`. docs/configuration.md lists them all.
confd_path: conf.d
cluster_name: demo
