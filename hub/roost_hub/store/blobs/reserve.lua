local blobs = require('store.blobs')
local clock = require('store.clock')
local _, args = ...

if not (args.is_new or blobs.exists(args.id)) then return {is_reserved = false} end
blobs.set_expiry(args.id, clock.ms + args.ttl_ms)
return {is_reserved = true}
