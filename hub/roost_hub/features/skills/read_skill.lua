local skills = require('features.skills.skills')
local _, args = ...

local skill = redis.call('HGET', skills.records, args.slug)
if not skill then return end
local releases = {}
for i, version in ipairs(redis.call('LRANGE', skills.versions_key(args.slug), 0, -1)) do
  releases[i] = redis.call('HGET', skills.releases_key(args.slug), version)
end
return {skill = skill, releases = releases}
