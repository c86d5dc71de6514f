local blobs = require('store.blobs')
local skills = require('features.skills.skills')
local _, args = ...

local slug, release = args.upload.slug, cjson.decode(args.release)
local exceeded, has_expired = skills.exceeded_quota(args.upload, args.quotas), false
for _, id in ipairs(skills.blob_ids(release)) do
  has_expired = has_expired or not blobs.exists(id)
end
if exceeded or has_expired then
  skills.drop_blobs(release)
  return {outcome = exceeded and 'over_quota' or 'expired', exceeded = exceeded}
end

local existing = skills.find(slug)
local skill = existing or {id = args.new_id, created_at = release.published_at, is_private = false}
if args.is_private ~= nil then skill.is_private = args.is_private end
release.is_private, skill.latest = skill.is_private, release
local record = cjson.encode(skill)

-- This write comes first, since a store that is out of memory refuses only a script's first write.
redis.call('HSET', skills.records, slug, record)
skills.remove_release(slug, release.version)
for _, id in ipairs(skills.blob_ids(release)) do blobs.keep(id) end
redis.call('HSET', skills.releases_key(slug), release.version, cjson.encode(release))
redis.call('LPUSH', skills.versions_key(slug), release.version)
redis.call('INCRBY', skills.used_bytes, release.size)
return {outcome = existing and 'updated' or 'created', skill = record}
