local skills = require('features.skills.skills')
local _, args = ...

return {exceeded = skills.exceeded_quota(args.upload, args.quotas)}
