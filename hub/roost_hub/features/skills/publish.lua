local skills = require('features.skills.skills')
local _, args = ...

local slug, release = args.upload.slug, cjson.decode(args.release)
local blobs, exceeded = skills.blob_keys(release), skills.exceeded_quota(args.upload, args.quotas)
if exceeded or redis.call('EXISTS', unpack(blobs)) < #blobs then
  redis.call('UNLINK', unpack(blobs))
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
for _, blob in ipairs(blobs) do redis.call('PERSIST', blob) end
redis.call('HSET', skills.releases_key(slug), release.version, cjson.encode(release))
redis.call('LPUSH', skills.versions_key(slug), release.version)
redis.call('INCRBY', skills.used_bytes, release.size)
return {outcome = existing and 'updated' or 'created', skill = record}
