local clock = require('store.clock')
local files = require('features.files.files')
local storage = require('accounts.storage')
local _, args = ...

local bytes = files.cost(args.wanted)
if args.quota then
  local room = args.quota - storage.total() + (files.charged(args.upload_id) or 0)
  if files.cost(args.needed) > room then return {} end
  bytes = math.min(bytes, room)
end
files.charge(args.upload_id, bytes)
redis.call('ZADD', files.due, clock.ms + args.lease_ms, args.upload_id)
return {bytes = bytes}
