local blobs = require('store.blobs')
local _, args = ...

blobs.drop(args.id)
