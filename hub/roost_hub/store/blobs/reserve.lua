local blobs = require('store.blobs')
local clock = require('store.clock')
local _, args = ...

if not (args.is_new or blobs.exists(args.id)) then return {is_reserved = false} end
redis.call('ZADD', blobs.ledger, clock.ms + args.ttl_ms, args.id)
return {is_reserved = true}
