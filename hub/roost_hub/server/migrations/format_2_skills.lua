-- This names its keys and fields itself: the hub's own modules will move on to later formats.
local blobs = require('store.blobs')
local skills, args = ...

local releases = skills .. ':releases:' .. args.slug
local record = redis.call('HGET', releases, args.version)
local release = record and cjson.decode(record)
if not release or release[args.part] == cjson.null or release[args.part].id ~= args.old_id then
  blobs.drop(args.new_id) -- Another node has moved it.
  return {outcome = 'unwanted'}
end
if not blobs.exists(args.new_id) then return {outcome = 'expired'} end

-- The removal comes first, so that a store that is full can be emptied.
redis.call('UNLINK', args.old_key)
blobs.keep(args.new_id)
release[args.part].id = args.new_id
redis.call('HSET', releases, args.version, cjson.encode(release))
local skill = cjson.decode(redis.call('HGET', skills, args.slug))
if skill.latest.version == args.version then
  skill.latest[args.part].id = args.new_id
  redis.call('HSET', skills, args.slug, cjson.encode(skill))
end
return {outcome = 'moved'}
